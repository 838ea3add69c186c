SIP/2.0 180 Ringing
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-44;received=10.45.0.7
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAsCIb9QxL3cMw@10.60.0.2:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAsCIb9QxL3cMw@10.45.0.1:5060;lr;rs=8044ec74ae3d0ae9>
From: <sip:alice@example.net>;tag=near
Call-ID: ringing
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0

