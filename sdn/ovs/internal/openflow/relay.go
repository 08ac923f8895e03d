package openflow

// Version13 is OpenFlow 1.3's number on the wire. That is what other controllers
// speak, and the few messages that a relay reads or adds are the same in it.
const Version13 = 4

// The types that a relay looks for.
const (
	TypeFeaturesReply Type = 6
	TypeSetConfig          = typeSetConfig
)

// Bytes returns the message as it was read.
func (m Message) Bytes() []byte {
	b := AppendPlain(make([]byte, 0, headerLen+len(m.Body)), m.Type, m.XID, m.Body)
	b[0] = m.Version
	return b
}

// Subscribed returns a set-config message that does not end the subscription
// which AppendSubscribe describes.
func (m Message) Subscribed() Message {
	if len(m.Body) == 4 && be.Uint16(m.Body[2:]) == 0 {
		m.Body = []byte{m.Body[0], m.Body[1], wholeLen >> 8, wholeLen & 0xff}
	}
	return m
}
