package inspect

import (
	"net/netip"
	"testing"
)

func FuzzTraceArguments(f *testing.F) {
	f.Add("roof:80", "10.0.0.7:443", "udp")
	f.Add("fd00::1", "[fd00::7]:443", "")
	p := Printer{Names: map[netip.Addr]string{netip.MustParseAddr("10.0.0.1"): "roof.olsr"}}
	f.Fuzz(func(t *testing.T, src, dst, proto string) {
		key, _, err := p.ParseTrace(src, dst, proto, "")
		if err == nil && (!key.Src.IsValid() || key.Src.BitLen() != key.Dst.BitLen()) {
			t.Errorf("accepted %v", key)
		}
	})
}
