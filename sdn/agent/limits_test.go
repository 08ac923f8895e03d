package agent

import (
	"encoding/binary"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/inet"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/limit/limittest"
	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/ovs"
	"github.com/olsdn/olsdn/sdn/session"
)

func idleDatapath(t *testing.T) *datapath {
	d := newDatapath(t.Context(), &Agent{
		cfg: Config{MaxFlows: api.MaxFlows}, session: session.New(session.Config{}),
		log: slog.New(slog.DiscardHandler), said: map[string]string{},
	})
	t.Cleanup(d.helpers.running.Wait)
	return d
}

func TestLimitOfWaitingFlows(t *testing.T) {
	for size, room := range map[int]int{64: maxWaitingFlows, 8192: maxWaitingBytes / 8192} {
		d, rose := idleDatapath(t), limittest.Watch(t, "waiting_flows")
		d.flows.nearest = netip.MustParseAddr("10.0.0.1")
		for port := range uint16(room + 1) {
			d.receive(ovs.Packet{Frame: clientFrame(size, 1024+port, inet.SYN)})
		}
		rose(1)
		if len(d.flows.waiting) != room || len(d.flows.ready) != 1 {
			t.Fatalf("%d flows wait and %d packets may leave, want %d and 1", len(d.flows.waiting), len(d.flows.ready), room)
		}
		last, _ := steer.ParseHeader(d.flows.ready[0].Frame)
		if !slices.Contains(d.session.State().Flows, api.Flow{Key: last.Key, Gateway: d.flows.nearest}) {
			t.Error("the flow that found no room did not take the nearest gateway")
		}
	}
}

func TestLimitOfTooBigAnswers(t *testing.T) {
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a")})
	d, rose := idleDatapath(t), limittest.Watch(t, "too_big_answers")
	frame := make([]byte, 1500)
	binary.BigEndian.PutUint16(frame[12:], rule.EtherIPv6)
	copy(frame[14:], []byte{0x60, 0, 0, 0, 5, 166, 59, 64}) // 1,446 bytes follow, with no header
	copy(frame[22:], netip.MustParseAddr("2001:db8::1").AsSlice())
	copy(frame[38:], netip.MustParseAddr("2001:db8::2").AsSlice())
	labtest.Must(t, l.Node("a").Do(func() error {
		for range maxRefusals + 1 {
			d.receive(ovs.Packet{Cookie: steer.TooBigCookie, Frame: frame})
		}
		return nil
	}))
	if rose(1); d.refusals != maxRefusals {
		t.Errorf("%d answers in one tick", d.refusals)
	}
}

func TestLimitOfPacedClients(t *testing.T) {
	l := labtest.Start(t, lab.Scenario{Routers: lab.Routers(lab.None, "a b"), Links: lab.Links("a-b")})
	a, b, server := l.Node("a"), l.Node("b"), netip.MustParseAddrPort("192.0.2.1:80")
	labtest.Sh(t, a, "ip link add out type veth peer name end; ip link set out up; ip link set end up; ip route add 192.0.2.1 dev out")
	labtest.Sh(t, a, "ip route add 10.9.0.0/16 via "+b.Addr.String())
	labtest.Must(t, a.SetSysctl("net/ipv4/ip_forward", "1"))
	labtest.Sh(t, b, "ip route add 192.0.2.1 via "+a.Addr.String())
	d, before := idleDatapath(t), clientsFull.Hits()
	d.filter = host.Filter{Mesh: []string{"out"}}
	labtest.Must(t, a.Do(func() error { return errors.Join(d.filter.Apply(), d.filter.Pace(d.filter.Mesh, 1)) }))
	open := func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		for i := range 5000 {
			client := netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 9, byte(i >> 8), byte(i)}), 1024)
			_ = unix.Sendto(fd, inet.Segment(client, server, 1, inet.SYN), 0, &unix.SockaddrInet4{Addr: server.Addr().As4()}) // a full queue refuses some
		}
		return nil
	}
	labtest.Eventually(t, labtest.Patience, func() error {
		labtest.Must(t, errors.Join(b.Do(open), a.Do(func() error { d.countPaced(); return nil })))
		if clientsFull.Hits() == before {
			return errors.New("no client beyond the limit is counted")
		}
		return nil
	})
}
