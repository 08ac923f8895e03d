package host

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
)

func router(t *testing.T) *lab.Node {
	return labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b")}).Node("a")
}

// A hub has a WireGuard device for each of its peers.
func TestFilterOfAHub(t *testing.T) {
	labtest.LargeBuffers(t)
	n := router(t)
	devices, senders := Filter{MSS: 1400}, Filter{Mesh: []string{"wlan0"}}
	for i := range 200 {
		devices.Mesh = append(devices.Mesh, fmt.Sprint("wg", i))
	}
	for i := range 16000 {
		senders.Senders = append(senders.Senders, steer.Peer{Addr: netip.MustParseAddr("10.0.0.2"), Path: api.PathID(i + 1)})
	}
	for what, f := range map[string]Filter{"devices": devices, "senders": senders} {
		if err := n.Do(f.Apply); err != nil {
			t.Errorf("with many %s: %v", what, err)
		}
	}
}

// A filter that stays keeps the kernel from hearing the mesh.
func TestFilterThatCannotBeRemovedSaysSo(t *testing.T) {
	n := router(t)
	labtest.Must(t, n.Do(Filter{Muted: []string{"wlan0"}}.Apply))
	labtest.Must(t, n.Do(func() error {
		labtest.WithoutDescriptors(t, func() {
			if (Filter{}).Apply() == nil || (Filter{}).InForce() || new(Copier).Set(nil) == nil {
				t.Error("tables that could not be listed were taken to be gone")
			}
		})
		return nil
	}))
}
