package interop

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

// sandwich has olsdnd between two olsrd routers.
func sandwich() lab.Scenario {
	return lab.Scenario{
		Routers: []lab.Router{{Name: "o1", Kind: lab.Olsrd}, {Name: "n", Kind: lab.OLSR, HNA: []string{"172.16.0.0/24"}}, {Name: "o2", Kind: lab.Olsrd}},
		Links:   append(lab.Links("o1-n"), lab.Link{A: "n", B: "o2", Medium: lab.Cable}),
	}
}

// kernelState is all that a routing daemon might leave behind.
const kernelState = `for family in -4 -6; do ip $family route show table all; ip $family rule; done; ip -br addr
cd /proc/sys/net; grep -rs . ipv4/ip_forward ipv4/conf ipv6/conf | sort`

func TestSIGTERMLeavesNothing(t *testing.T) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sc := sandwich()
			// With HELLOs valid this long, only a goodbye makes olsrd forget in time.
			sc.Fast, sc.IPv6, sc.IfaceConf = true, ipv6, "HelloValidityTime 600.0\nTcValidityTime 600.0"
			sc.Routers[1].Manual = true
			sc.Routers[1].Sysctls = map[string]string{
				"net/ipv4/ip_forward": "0", "net/ipv6/conf/all/forwarding": "0",
				"net/ipv4/conf/all/rp_filter": "1", "net/ipv4/conf/wlan0/rp_filter": "1",
			}
			l := labtest.Start(t, sc)
			n, o1 := l.Node("n"), l.Node("o1")
			// The kernel adds link-local addresses a moment after the carrier.
			eventually(t, func() error {
				_, err := n.Sh("for dev in wlan0 eth0; do ip -6 route show table local dev $dev | grep -q fe80; done")
				return err
			})
			before := labtest.Sh(t, n, kernelState)
			must(t, n.Start())
			labtest.Converge(t, l)
			eventually(t, func() error { return o1.Reach(l.Node("o2").Addr) })

			must(t, n.Stop())
			if diff := cmp.Diff(before, labtest.Sh(t, n, kernelState)); diff != "" {
				t.Errorf("the kernel differs from before the start:\n%s", diff)
			}
			if pids := n.Pids(); len(pids) > 0 {
				t.Errorf("processes %v are left", pids)
			}
			eventually(t, func() error {
				routes, err := o1.Routes()
				if len(routes) > 0 {
					return fmt.Errorf("olsrd still has %v", routes)
				}
				return err
			})
		})
	}
}

func TestBadPacketsAreDroppedAndCounted(t *testing.T) {
	t.Parallel()
	sc := sandwich()
	l, _ := start(t, sc, etxFF)
	n, o1 := l.Node("n"), l.Node("o1")
	labtest.Converge(t, l)
	// From a symmetric neighbour's address, so that messages are read, not just refused.
	conn, err := o1.ListenPacket("udp4", netip.AddrPortFrom(o1.Addr, 0).String())
	must(t, err)
	defer conn.Close()
	send := func(packet []byte) {
		_, err := conn.WriteTo(packet, &net.UDPAddr{IP: n.Addr.AsSlice(), Port: labtest.OLSRPort})
		must(t, err)
		time.Sleep(time.Millisecond) // a burst would overflow the socket
	}
	if count := labtest.ReadCounters(t, n).Malformed; count != 0 {
		t.Fatalf("%d of olsrd's packets count as malformed", count)
	}

	stranger := netip.MustParseAddr("10.0.99.1")
	bad := malformedPackets(stranger)
	for batch := range slices.Chunk(bad, 16) {
		want := labtest.ReadCounters(t, n).Malformed + len(batch)
		for _, packet := range batch {
			send(packet)
		}
		labtest.Eventually(t, labtest.Patience, func() error {
			if got := labtest.ReadCounters(t, n).Malformed; got != want {
				return fmt.Errorf("%d counted as malformed, want %d, after %x", got, want, batch)
			}
			return nil
		})
	}
	if route, err := n.RouteTo(stranger); err == nil {
		t.Errorf("a malformed packet made the route %v", route)
	}

	// Noise in a sound frame may mean something by chance, so only survival is checked.
	// It has a TTL of 1, and is no HELLO, which would speak for o1's own link.
	rng := rand.NewChaCha8([32]byte{})
	types := []uint8{wire.TypeTC, wire.TypeMID, wire.TypeHNA, wire.TypeLQTC, 0, 255}
	for i := range 600 {
		body := make([]byte, rng.Uint64()%80)
		_, _ = rng.Read(body)
		send(packetOf(wire.Message{Type: types[i%len(types)], Originator: stranger, TTL: 1, Seq: uint16(1000 + i), Body: body}))
	}
	labtest.Converge(t, l)
	checkPings(t, l)
}

func packetOf(m wire.Message) []byte {
	return (&wire.Packet{Messages: []wire.Message{m}}).Append(nil)
}

// malformedPackets returns every truncation of a TC, lying sizes, and bodies that end within an entry.
func malformedPackets(from netip.Addr) (packets [][]byte) {
	tc := wire.TC{Neighbors: []wire.TCNeighbor{{Addr: from.Next(), Quality: wire.Quality{255, 255}}}}
	m := wire.Message{Type: wire.TypeLQTC, Validity: wire.TimeOf(time.Minute), Originator: from, TTL: 1, Body: tc.Append(nil, true)}
	whole := packetOf(m)
	for size := range whole {
		packets = append(packets, whole[:size])
	}
	const messageSize = wire.PacketHeaderSize + 3
	for _, size := range []byte{0, 1, 11, 255} {
		lying := slices.Clone(whole)
		lying[messageSize] = size
		packets = append(packets, lying)
	}
	for _, m.Type = range []uint8{wire.TypeLQHello, wire.TypeLQTC, wire.TypeMID, wire.TypeHNA} {
		m.Seq, m.Body = m.Seq+1, []byte{10, 0, 99}
		packets = append(packets, packetOf(m))
	}
	return packets
}
