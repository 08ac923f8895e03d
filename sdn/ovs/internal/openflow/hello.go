package openflow

const (
	elementHeaderLen = 4
	elementVersions  = 1
)

// Hello returns a hello that offers one version and no other (section 7.5.1).
// Without the bitmap, a peer may settle on any earlier one.
func Hello(version uint8) Message {
	element := []byte{0, elementVersions, 0, elementHeaderLen + 4}
	return Message{Version: version, Type: TypeHello, Body: be.AppendUint32(element, 1<<version)}
}

// Offers reports whether m is a hello whose sender agrees to the version (section 6.3.1).
func (m Message) Offers(version uint8) bool {
	if m.Type != TypeHello {
		return false
	}
	for b := m.Body; len(b) >= elementHeaderLen; {
		length := int(be.Uint16(b[2:]))
		if length < elementHeaderLen || length > len(b) {
			break
		}
		if be.Uint16(b) == elementVersions && length >= elementHeaderLen+4 {
			return be.Uint32(b[elementHeaderLen:])>>version&1 == 1
		}
		b = b[min((length+7)&^7, len(b)):]
	}
	return m.Version >= version
}

// Incompatible returns the error that answers a hello which does not offer the version.
// It is in the peer's own version, if that is earlier, or the peer could not read it.
func (m Message) Incompatible(version uint8, why string) Message {
	const helloFailedIncompatible = "\x00\x00\x00\x00"
	return Message{Version: min(m.Version, version), Type: TypeError, XID: m.XID, Body: []byte(helloFailedIncompatible + why)}
}
