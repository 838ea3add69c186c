SIP/2.0 486 Busy Here
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-17;received=10.45.0.7
From: <sip:alice@example.net>;tag=near
Call-ID: busy
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0

