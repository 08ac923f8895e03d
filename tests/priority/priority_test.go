package priority

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	cs6, ef, af41, cs1 = 48, 46, 34, 8
	ethernet           = 14
	vxlanPort          = 4789
)

// patient keeps neighbours on a machine that is too busy to send a HELLO in time.
func patient(sc *lab.Scenario) {
	sc.IfaceConf = "HelloValidityTime 30.0\nTcValidityTime 60.0\nHnaValidityTime 60.0"
}

func TestMarksAndQueues(t *testing.T) {
	t.Parallel()
	for _, ipv6 := range []bool{false, true} {
		t.Run(fmt.Sprint("ipv6=", ipv6), func(t *testing.T) {
			t.Parallel()
			m := startMesh(t, func(sc *lab.Scenario) { patient(sc); sc.IPv6 = ipv6 })
			t.Run("inside the mesh", func(t *testing.T) { m.checkClasses(t, m.inMesh(), false) })
			t.Run("to the Internet and back", func(t *testing.T) { m.checkClasses(t, m.toInternet(m.laptop), true) })
			t.Run("the mesh's own traffic", m.checkControlMarks)
			if !ipv6 {
				t.Run("saturated", m.checkSaturation)
			}
			for _, n := range []*lab.Node{m.home, m.gate} {
				if log := n.Log(); strings.Contains(log, "not enforced") || strings.Contains(log, "olsdn-queues") {
					t.Errorf("%s complains:\n%s", n.Name, log)
				}
			}
		})
	}
}

func dscpOf(ip []byte) int {
	if ip[0]>>4 == 6 {
		return int(ip[0]&15)<<2 | int(ip[1]>>6)
	}
	return int(ip[1] >> 2)
}

// sample is a datagram, and how it and its echo must cross the legacy router.
type sample struct {
	name       string
	port       uint16
	sentWith   int
	class      string
	mark       int  // of the outer header in a tunnel
	keepsOwnIP bool // the client's own mark stays on its own header, and its echo has none
}

func (m mesh) checkClasses(t *testing.T, w way, tunnelled bool) {
	for _, s := range []sample{
		{name: "by protocol and port", port: voicePort, class: realtimeClass, mark: ef},
		{name: "by address and port", port: highPort, class: highClass, mark: af41},
		{name: "by a range of ports", port: lowPort + 1, class: lowClass, mark: cs1},
		{name: "by DSCP", port: normalPort, sentWith: clientsMark, class: highClass, mark: af41, keepsOwnIP: true},
		{name: "a claim to control", port: normalPort, sentWith: cs6, class: normalClass},
		{name: "a claim to realtime", port: lowPort, sentWith: ef, class: lowClass, mark: cs1},
		{name: "a claim to be a tunnel", port: vxlanPort, sentWith: cs6, class: normalClass},
		{name: "a claim to be a session", port: 6980, sentWith: cs6, class: normalClass},
	} {
		if s.port == vxlanPort && tunnelled {
			continue // tunnel packets are never steered
		}
		t.Run(s.name, func(t *testing.T) {
			w.echo(t, s.port)
			labtest.Eventually(t, patience, func() error { return m.crosses(t, w, s, tunnelled) })
		})
	}
}

type place struct {
	router *lab.Node
	device string
}

// crosses sends a sample on a new flow, and looks at the counters and at what the legacy router sends on.
func (m mesh) crosses(t *testing.T, w way, s sample, tunnelled bool) error {
	const count = 5
	places := []place{{m.home, queueOf(t, m.home, "wlan0")}}
	if !s.keepsOwnIP {
		places = append(places, place{m.gate, queueOf(t, m.gate, "wlan0")})
		if tunnelled {
			places = append(places, place{m.gate, queueOf(t, m.gate, "wan0")}, place{m.gate, "olsdn-qdown"})
		}
	}
	before := map[place]int{}
	for _, p := range places {
		before[p] = queues(p.router, p.device)[s.class].packets
	}
	capture, err := m.relay.Capture("wlan0")
	labtest.Must(t, err)
	defer capture.Stop()
	payload := fmt.Appendf(nil, "sample %d", time.Now().UnixNano())
	if err := exchange(w.dial(t, "udp", s.port), payload, s.sentWith, count); err != nil {
		return err
	}
	for _, p := range places {
		if got := queues(p.router, p.device)[s.class].packets - before[p]; got < count {
			return fmt.Errorf("class %s of %s at %s took %d of %d packets", s.class, p.device, p.router.Name, got, count)
		}
	}
	var seen []lab.Packet
	for _, p := range capture.Packets() {
		if p.Out && bytes.HasSuffix(p.Frame, payload) {
			seen = append(seen, p)
		}
	}
	if len(seen) < 2 {
		return fmt.Errorf("the legacy router passed on %d packets", len(seen))
	}
	return errors.Join(s.marks(seen[0], false, tunnelled), s.marks(seen[1], true, tunnelled))
}

func exchange(conn net.Conn, payload []byte, dscp, count int) error {
	_ = ipv4.NewConn(conn).SetTOS(dscp << 2) // one of the two fails
	_ = ipv6.NewConn(conn).SetTrafficClass(dscp << 2)
	_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
	for range count {
		if _, err := conn.Write(payload); err != nil {
			return err
		}
		if _, err := conn.Read(make([]byte, len(payload))); err != nil {
			return err
		}
	}
	return nil
}

func (s sample) marks(p lab.Packet, echo, tunnelled bool) error {
	outer, own := s.mark, s.mark
	if s.keepsOwnIP {
		if own = s.sentWith; echo {
			outer, own = 0, 0
		}
	}
	ip := p.Frame[ethernet:]
	if tunnelled {
		d, _ := p.UDP()
		if d.Dst.Port() != vxlanPort {
			return errors.New("it is not in a tunnel yet")
		}
		if got := dscpOf(ip); got != outer {
			return fmt.Errorf("the outer header has DSCP %d, want %d (echo: %v)", got, outer, echo)
		}
		ip = d.Payload[8+ethernet:]
	}
	if got := dscpOf(ip); got != own {
		return fmt.Errorf("the packet has DSCP %d, want %d (echo: %v)", got, own, echo)
	}
	return nil
}

func (m mesh) checkControlMarks(t *testing.T) {
	capture, err := m.relay.Capture("wlan0")
	labtest.Must(t, err)
	defer capture.Stop()
	labtest.Eventually(t, patience, func() error {
		marks := map[string]int{}
		for _, p := range capture.Packets() {
			ip, proto, header := p.Frame[ethernet:], 9, 20
			if m.Scenario.IPv6 {
				proto, header = 6, 40
			}
			if d, ok := p.UDP(); ok && d.Dst.Port() == vxlanPort && bytes.HasPrefix(d.Payload[8+12:], []byte{0x88, 0xb5}) {
				marks["probe"] = dscpOf(ip)
			} else if len(ip) > header+4 && ip[proto] == syscall.IPPROTO_TCP && bytes.Contains(ip[header:header+4], []byte{6980 >> 8, 6980 & 255}) {
				marks["session"] = dscpOf(ip)
			}
		}
		if marks["probe"] != cs6 || marks["session"] != cs6 {
			return fmt.Errorf("the marks are %v", marks)
		}
		return nil
	})
}

// A flood that no loss slows down overflows its own queue, and no other. It
// needs no speed of the machine: a burst longer than the queue is enough.
func (m mesh) checkSaturation(t *testing.T) {
	check, w, device := m.upsets(t), m.inMesh(), queueOf(t, m.home, "wlan0")
	w.bulk(t, normalPort, 4, false)
	sink := bind(t, w.to.ListenPacket, "udp", w.at(normalPort))
	defer sink.Close()
	flood, before := w.dial(t, "udp", normalPort), queues(m.home, device)
	sender, receiver := w.connect(t, highPort, false)
	const size = 1 << 20
	go func() { _, _ = io.CopyN(sender, zeros{}, size) }()
	arrived := new(tally)
	go func() { _, _ = io.Copy(arrived, receiver) }()
	labtest.Eventually(t, patience, func() error {
		for range 150 {
			_, _ = flood.Write(make([]byte, 1200))
		}
		now := queues(m.home, device)
		sent := func(class string) int { return now[class].packets - before[class].packets }
		if now[normalClass].dropped == before[normalClass].dropped || sent(linkClass) < 8 || sent(controlClass) < 2 || arrived.Load() < size {
			return fmt.Errorf("%d bytes have arrived, and the queues have gone from %v to %v", arrived.Load(), before, now)
		}
		return nil
	})
	if now := queues(m.home, device); now[linkClass].dropped+now[controlClass].dropped > 0 {
		t.Errorf("the mesh's own packets were dropped: %v", now)
	}
	check()
}

func TestQueuesAreReconciled(t *testing.T) {
	t.Parallel()
	m := startMesh(t, func(sc *lab.Scenario) {
		patient(sc)
		// A damaged queue loses probes too, and a young takeover would take the blame and undo itself.
		sc.Routers[0].YAML += "\nolsr: {probe_interval: off}"
		sc.Routers[2].YAML = "sdn: {switch_timeout: 1m, guard_delay: 10m, queues: [{interface: wan0, rate: 100kbit}]}"
	})
	device := queueOf(t, m.home, "wlan0")
	const (
		none   = "! { ip -o link; nft list tables; tc qdisc; } | grep -E 'olsdn-q|clsact'"
		admins = "tc qdisc show dev wlan0 | grep -q 'tbf 7: root'"
	)
	labtest.Sh(t, m.home, "tc qdisc replace dev wlan0 root handle 7: tbf rate 50mbit burst 64k limit 1m")
	for _, damage := range []string{
		"nft delete table netdev olsdn-queues; tc qdisc del dev " + device + " root",
		"ip link del " + device,
		"tc qdisc del dev wlan0 clsact || true", // the kernel datapath has none
	} {
		labtest.Sh(t, m.home, damage)
		awaitQueues(t, m.home)
	}

	// With no controller to tell it, the successor can only have kept what it found.
	m.controller.Kill()
	state := "ip -o link show " + device + "; nft list table netdev olsdn-queues"
	before := labtest.Sh(t, m.home, state)
	m.home.Kill()
	labtest.Must(t, m.home.Start())
	awaitLog(t, m.home, "adopted the queues")
	awaitLog(t, m.home, "adopted the switch")
	awaitQueues(t, m.home)
	if after := labtest.Sh(t, m.home, state); after != before {
		t.Errorf("after a crash the queues went from\n%s\nto\n%s", before, after)
	}

	m.home.Router.YAML = strings.Replace(m.home.Router.YAML, "10m", "9m", 1)
	labtest.Must(t, errors.Join(m.home.WriteConfig(), m.home.Signal(syscall.SIGHUP)))
	labtest.AwaitLog(t, m.home, "adopted the switch", 2)
	if after := labtest.Sh(t, m.home, state); after != before {
		t.Errorf("after a reload the queues went from\n%s\nto\n%s", before, after)
	}

	restart := func(yaml string) {
		m.controller.Kill()
		m.controller.Controller.YAML = yaml
		labtest.Must(t, m.controller.WriteConfig())
		labtest.Must(t, m.controller.Start())
	}
	restart(priorities("multiple-priorities"))
	m.inMesh().echo(t, highPort)
	labtest.Eventually(t, patience, func() error {
		return m.crosses(t, m.inMesh(), sample{port: highPort, class: sharedHighClass, mark: af41}, false)
	})
	if link := labtest.Sh(t, m.home, "ip -o link show "+device); !strings.HasPrefix(before, link) {
		t.Errorf("another policy made the queue anew: %s", link)
	}

	labtest.Must(t, m.home.Stop())
	labtest.Sh(t, m.home, none+" && "+admins)
	// With no class, a rate still puts the mesh's own traffic first.
	restart("controller: {priorities: {link_rate: 4Mbit}}")
	awaitSh(t, m.gate, "tc class show dev "+queueOf(t, m.gate, "wlan0")+" | grep 'root rate 3800Kbit'")
	awaitQueues(t, m.gate)
	restart("controller: {priorities: {policy: single-flow}}")
	awaitSh(t, m.gate, none+" && tc qdisc show dev wan0 | grep -q tbf")
	m.checkDrain(t)
}

// With no rate for the mesh, the uplink's queue goes with the last class. Here it holds a second of packets then.
func (m mesh) checkDrain(t *testing.T) {
	const count, ecnCapable = 12, 2 // so that fq_codel drops none
	setRule := func(rule string) {
		_, err := m.controller.Run("olsdn", "policy", "set", "class-rule", rule)
		labtest.Must(t, err)
	}
	w, device := m.toInternet(m.gate), queueOf(t, m.gate, "wan0")
	sink, conn := bind(t, w.to.ListenPacket, "udp", w.at(normalPort)), w.dial(t, "udp", normalPort)
	defer sink.Close()
	labtest.Must(t, ipv4.NewConn(conn).SetTOS(ecnCapable))
	setRule(`"low"`)
	awaitSh(t, m.gate, "nft list table netdev olsdn-queues | grep -q "+device)
	packet := make([]byte, 1200)
	for range count {
		_, err := conn.Write(packet)
		labtest.Must(t, err)
	}
	setRule("default")
	awaitSh(t, m.gate, "! ip link show "+device)
	labtest.Must(t, sink.SetDeadline(time.Now().Add(15*time.Second)))
	for n := range count {
		if _, _, err := sink.ReadFrom(packet); err != nil {
			t.Fatalf("%d of %d packets have arrived: %v", n, count, err)
		}
	}
}

func TestGuardRemovesTheQueues(t *testing.T) {
	t.Parallel()
	m := startMesh(t, func(sc *lab.Scenario) {
		patient(sc)
		sc.Routers[0].YAML = "sdn: {switch_timeout: 1m, guard_delay: 1s, queues: [{interface: wlan0, rate: 2Mbit}]}"
	})
	labtest.Sh(t, m.home, "tc class show dev "+queueOf(t, m.home, "wlan0")+" | grep 'root rate 1900Kbit'")
	labtest.Must(t, m.home.Signal(syscall.SIGKILL))
	awaitSh(t, m.home, "! { ip -o link; nft list tables; tc qdisc; } | grep -E 'olsdn-q|clsact'")
	labtest.Eventually(t, patience, func() error { return m.home.Reach(m.relay.Addr) })
}
