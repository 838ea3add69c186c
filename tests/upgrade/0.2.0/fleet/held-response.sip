SIP/2.0 200 OK
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-42;received=10.45.0.7
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAu-QD3R_4B8KA@10.60.0.2:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAu-QD3R_4B8KA@10.45.0.1:5060;lr;rs=c7a958a2ced5851c>
From: <sip:alice@example.net>;tag=near
Call-ID: held
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0

