INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 10.60.0.1:5060;branch=z9hG4bKsr1.AwAAxBMKLQAHFsMO9NanSGkAu8PS9-X5JGQ
Route: <sip:10.60.0.11;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvrduGVZgqH1g@10.60.0.2:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvrduGVZgqH1g@10.45.0.1:5060;lr;rs=6948a7d6f40ec316>
P-Charging-Vector: icid-value=6948a7d6f40ec31610d258b24f96e0b4
Max-Forwards: 69
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-41;received=10.45.0.7
From: <sip:alice@example.net>;tag=near
To: <urn:service:sos>
Call-ID: answered
CSeq: 1 INVITE
Contact: <sip:alice@10.45.0.7:5060>
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=262010A100000001
Recv-Info: g.3gpp.current-location-discovery
Accept: application/vnd.3gpp.current-location-discovery+xml
Content-Length: 0
Resource-Priority: esnet.1

