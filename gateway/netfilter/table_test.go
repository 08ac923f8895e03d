package netfilter

import (
	"fmt"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// A hub has a WireGuard device for each of its peers.
func TestCapsOfAHub(t *testing.T) {
	labtest.LargeBuffers(t)
	n := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b")}).Node("a")
	var mesh []string
	for i := range 200 {
		mesh = append(mesh, fmt.Sprint("wg", i))
	}
	labtest.Must(t, n.Do(func() error { return Settings{Uplink: "eth0", Cap: 1e6, UploadCap: 1e6}.write(mesh) }))
}

func TestCapWithNoMeshDeviceIsNotTakenForLost(t *testing.T) {
	n := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b")}).Node("a")
	s := Settings{Uplink: "eth0", Cap: 1e6}
	labtest.Must(t, n.Do(func() error {
		err := s.write(nil)
		if !s.inForce(nil) || s.inForce([]string{"wlan0"}) {
			t.Error("the table is in force for no device, and for no other list")
		}
		return err
	}))
}
