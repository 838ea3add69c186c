SIP/2.0 200 OK
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-41;received=10.45.0.7
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvrduGVZgqH1g@10.60.0.2:5060;lr>
Record-Route: <sip:sr1.hQAAxBMKLQAHAgDEEwo8AAvrduGVZgqH1g@10.45.0.1:5060;lr;rs=da56c8d84f3f6fef>
From: <sip:alice@example.net>;tag=near
Call-ID: answered
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0

