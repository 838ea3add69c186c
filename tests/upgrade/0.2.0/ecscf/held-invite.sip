INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 10.60.0.1:5060;branch=z9hG4bKsr1.KwIAxBMKPAANdsuM5ATHygkAmARoF0KpWDQ
Route: <sip:north@10.60.0.11;lr>
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAsSW_pVu42llw@10.60.0.1:5060;lr;psap>
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAsSW_pVu42llw@10.60.0.1:5060;lr;rs=09cac704e48ccb76>
Max-Forwards: 69
Via: SIP/2.0/UDP 10.60.0.13:5060;rport=5060;branch=z9hG4bK-28;received=10.60.0.13
From: <sip:alice@example.net>;tag=near
To: <urn:service:sos>
Call-ID: held
CSeq: 1 INVITE
Contact: <sip:alice@10.60.0.13:5060>
P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=262010A100000001
Recv-Info: g.3gpp.current-location-discovery
Accept: application/vnd.3gpp.current-location-discovery+xml
Content-Length: 0

