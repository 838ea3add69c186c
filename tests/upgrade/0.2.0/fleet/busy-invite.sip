INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 10.60.0.1:5060;branch=z9hG4bKsr1.AwAAxBMKLQAHoixEAtpnqMcA2Bw01vk0L2U
Route: <sip:10.60.0.11;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAtj0ZoT0AbGtA@10.60.0.2:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAtj0ZoT0AbGtA@10.45.0.1:5060;lr;rs=c7a867da02442ca2>
P-Charging-Vector: icid-value=c7a867da02442ca28cb0f56d4fa12cfd
Max-Forwards: 69
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-43;received=10.45.0.7
From: <sip:alice@example.net>;tag=near
To: <urn:service:sos>
Call-ID: busy
CSeq: 1 INVITE
Contact: <sip:alice@10.45.0.7:5060>
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=262010A100000001
Recv-Info: g.3gpp.current-location-discovery
Accept: application/vnd.3gpp.current-location-discovery+xml
Content-Length: 0
Resource-Priority: esnet.1

