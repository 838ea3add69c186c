SIP/2.0 200 OK
Via: SIP/2.0/UDP 10.60.0.13:5060;rport=5060;branch=z9hG4bK-27;received=10.60.0.13
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAsk9aqO72EZpA@10.60.0.1:5060;lr;psap>
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAsk9aqO72EZpA@10.60.0.1:5060;lr;rs=f910c7d2d0bc5026>
From: <sip:alice@example.net>;tag=near
Call-ID: answered
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0
Allow: INVITE, ACK, CANCEL, BYE, PUBLISH
Allow-Events: presence
P-Asserted-Identity: <tel:112>

