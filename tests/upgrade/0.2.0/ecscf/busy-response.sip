SIP/2.0 486 Busy Here
Via: SIP/2.0/UDP 10.60.0.13:5060;rport=5060;branch=z9hG4bK-29;received=10.60.0.13
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAs4qv1YWQnT5g@10.60.0.1:5060;lr;psap>
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAs4qv1YWQnT5g@10.60.0.1:5060;lr;rs=59485427dcdc1b48>
From: <sip:alice@example.net>;tag=near
Call-ID: busy
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0

