package nudge

import (
	"testing"

	"github.com/vishvananda/netlink/nl"
)

func FuzzTuple(f *testing.F) {
	addrs, ports := nl.NewRtAttr(nl.CTA_TUPLE_IP, nil), nl.NewRtAttr(nl.CTA_TUPLE_PROTO, nil)
	addrs.AddRtAttr(nl.CTA_IP_V4_SRC, []byte{192, 168, 1, 2})
	ports.AddRtAttr(nl.CTA_PROTO_SRC_PORT, []byte{0, 80})
	seed := append(addrs.Serialize(), ports.Serialize()...)
	if got := tupleOf(seed).from.String(); got != "192.168.1.2:80" {
		f.Errorf("the sender is %s", got)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, attrs []byte) {
		if from := tupleOf(attrs).from; !from.IsValid() && from.Port() != 0 {
			t.Errorf("a port with no address: %v", from)
		}
	})
}
