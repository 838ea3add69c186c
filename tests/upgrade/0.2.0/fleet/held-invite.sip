INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 10.60.0.1:5060;branch=z9hG4bKsr1.AwAAxBMKLQAH6j0HaEcSgsIAugeC2bptITM
Route: <sip:10.60.0.11;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAu-QD3R_4B8KA@10.60.0.2:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAu-QD3R_4B8KA@10.45.0.1:5060;lr;rs=c282124768073dea>
P-Charging-Vector: icid-value=c282124768073deaeb0a4d0d872dcf2f
Max-Forwards: 69
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-42;received=10.45.0.7
From: <sip:alice@example.net>;tag=near
To: <urn:service:sos>
Call-ID: held
CSeq: 1 INVITE
Contact: <sip:alice@10.45.0.7:5060>
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=262010A100000001
Recv-Info: g.3gpp.current-location-discovery
Accept: application/vnd.3gpp.current-location-discovery+xml
Content-Length: 0
Resource-Priority: esnet.1

