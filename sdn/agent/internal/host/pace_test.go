package host

import (
	"errors"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestClientsThatAreNotToldApartAreCounted(t *testing.T) {
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b")})
	a, b := l.Node("a"), l.Node("b")
	server := netip.MustParseAddrPort("192.0.2.1:80")
	labtest.Sh(t, a, "ip link add out type veth peer name end; ip link set out up; ip link set end up; ip route add 192.0.2.1 dev out")
	labtest.Sh(t, a, "ip route add 10.9.0.0/16 via "+b.Addr.String())
	labtest.Must(t, a.SetSysctl("net/ipv4/ip_forward", "1"))
	labtest.Sh(t, b, "ip route add 192.0.2.1 via "+a.Addr.String())
	f := Filter{Mesh: []string{"out"}}
	labtest.Must(t, a.Do(func() error { return errors.Join(f.Apply(), f.Pace(f.Mesh, 1)) }))
	open := func(clients int) (dropped, untold uint64) {
		labtest.Must(t, b.Do(func() error {
			fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
			if err != nil {
				return err
			}
			defer unix.Close(fd)
			for i := range clients {
				client := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 9, byte(i >> 8), byte(i)}), 1024)
				_ = unix.Sendto(fd, inet.Segment(client, server, 1, inet.SYN), 0, &unix.SockaddrInet4{Addr: server.Addr().As4()}) // a full queue refuses some
			}
			return nil
		}))
		labtest.Must(t, a.Do(func() error { dropped, untold = f.Paced(); return nil }))
		return dropped, untold
	}
	labtest.Eventually(t, labtest.Patience, func() error {
		dropped, untold := open(100)
		if untold > 0 {
			t.Errorf("with room for all, %d were counted", untold)
		}
		if dropped == 0 {
			return errors.New("nothing is paced")
		}
		return nil
	})
	labtest.Eventually(t, labtest.Patience, func() error {
		if _, untold := open(maxPacedClients + 100); untold == 0 {
			return errors.New("no client beyond the limit is counted")
		}
		return nil
	})
}
