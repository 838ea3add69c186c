SIP/2.0 180 Ringing
Via: SIP/2.0/UDP 10.60.0.13:5060;rport=5060;branch=z9hG4bK-30;received=10.60.0.13
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAsdU1-XWVbDlw@10.60.0.1:5060;lr;psap>
Record-Route: <sip:sr1.vQIAxBMKPAANAgDEEwo8AAsdU1-XWVbDlw@10.60.0.1:5060;lr;rs=b5fcf104d6b2426a>
From: <sip:alice@example.net>;tag=near
Call-ID: ringing
CSeq: 1 INVITE
To: <urn:service:sos>;tag=far
Contact: <sip:desk@10.60.0.11>
Content-Length: 0
P-Asserted-Identity: <tel:112>

