INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 10.60.0.1:5060;branch=z9hG4bKsr1.AwAAxBMKLQAHJIbm_ZfGfkMATc14QQrGbVo
Route: <sip:ecscf.example:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvt9trqEt6jMg@10.60.0.1:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvt9trqEt6jMg@10.45.0.1:5060;lr;rs=437ec697fde68624>
P-Charging-Vector: icid-value=437ec697fde6862439865d1828742a8c
Max-Forwards: 69
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-18;received=10.45.0.7
From: <sip:alice@example.net>;tag=near
To: <urn:service:sos>
Call-ID: ringing
CSeq: 1 INVITE
Contact: <sip:alice@10.45.0.7:5060>
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=262010A100000001
Recv-Info: g.3gpp.current-location-discovery
Accept: application/vnd.3gpp.current-location-discovery+xml
Content-Length: 0
P-Asserted-Identity: <sip:alice@example.net>
P-Asserted-Identity: <tel:+4915550100123>
Resource-Priority: esnet.1

