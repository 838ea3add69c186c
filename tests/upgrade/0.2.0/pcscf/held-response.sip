SIP/2.0 200 OK
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-16;received=10.45.0.7
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvk6RM_QExm2g@10.60.0.1:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvk6RM_QExm2g@10.45.0.1:5060;lr;rs=432e4d53d0ed7f8e>
From: <sip:alice@example.net>;tag=near
Call-ID: held
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0

