package agent

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/api"
)

func TestEachNetworkGetsOneCopy(t *testing.T) {
	on := func(network, n byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 168, network, n}) }
	locate := func(a netip.Addr) (host.Device, error) {
		if a.As4()[2] == 9 {
			return host.Device{}, errors.New("no route")
		}
		return host.Device{Index: int(a.As4()[2])}, nil
	}
	source, group, port := on(1, 1), netip.MustParseAddr("239.1.1.1"), host.Device{Name: host.MulticastPort, Index: 7}
	copies, err := copiesFor([]api.Branch{
		{Tree: 1, Source: source, Group: group, Parent: on(0, 1), Receivers: []netip.Addr{on(1, 2), on(2, 2)}},
		{Tree: 2, Source: source, Group: group, Receivers: []netip.Addr{on(1, 2), on(9, 2), on(2, 2), on(2, 3)}},
	}, port, locate)
	want := []host.Copy{
		{Source: source, Group: group, From: host.Device{Index: 1}, To: port},
		{Source: source, Group: group, From: port, To: host.Device{Index: 2}},
	}
	if !slices.Equal(copies, want) || err == nil || err.Error() != "192.168.9.2: no route" {
		t.Errorf("got %v and %v", copies, err)
	}
}
