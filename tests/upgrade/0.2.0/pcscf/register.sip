REGISTER sip:example.net SIP/2.0
Via: SIP/2.0/UDP 10.60.0.1:5060;branch=z9hG4bKsr1.AAAAxBMKLQAHGImsXKzh9mMAk2QUfrPM1bg
Route: <sip:10.60.0.20;lr>
Path: <sip:sr1.QAAAxBMKLQAHanv3MaviPaw@10.60.0.1:5060;lr;ob>
P-Charging-Vector: icid-value=63f6e1ac5cac8918f5154a4114399a7b;orig-ioi="Type 1 ims.mnc001.mcc262.3gppnetwork.org"
Max-Forwards: 69
Via: SIP/2.0/UDP 10.45.0.7:5060;rport=5060;branch=z9hG4bK-5;received=10.45.0.7
From: <sip:anonymous@anonymous.invalid>;tag=near
To: <sip:alice@example.net>
Call-ID: call-6
CSeq: 1 REGISTER
Contact: <sip:alice@10.45.0.7:5060>
Supported: path
Content-Length: 0
Require: path
P-Visited-Network-ID: ims.mnc001.mcc262.3gppnetwork.org

