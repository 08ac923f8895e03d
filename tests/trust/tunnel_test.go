package trust

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const tunnelPort = 4789

// The hub masquerades its clients, as many routers do, so that their packets
// bear the very address from which the gateway expects the hub's tunnel.
func TestTunnelsComeOnlyFromTheirHop(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "hub", Kind: lab.SDN}, {Name: "gw", Kind: lab.SDN, Uplink: &lab.Uplink{}},
			{Name: "leaf", Kind: lab.SDN}, {Name: "old"},
		},
		Links: lab.Links("hub-gw-leaf gw-old"), Fast: true,
		Clients:     []lab.Client{{Name: "guest", Router: "hub"}, {Name: "lodger", Router: "gw"}},
		Controllers: []lab.Controller{{Name: "controller", Router: "gw"}},
	})
	hub, gw, guest, lodger := l.Node("hub"), l.Node("gw"), l.Node("guest"), l.Node("lodger")
	labtest.Converge(t, l)
	own, others := awaitPath(t, hub, gw), awaitPath(t, l.Node("leaf"), gw)
	labtest.Sh(t, hub, fmt.Sprintf(
		"nft 'table ip clients { chain c { type nat hook postrouting priority 100; ip saddr %v masquerade; }; }'", guest.Addr))
	gw6 := netip.MustParseAddr("fd77::1")
	labtest.Sh(t, gw, "ip addr add fd77::1/64 dev lan0 nodad")
	labtest.Sh(t, lodger, "ip addr add fd77::2/64 dev eth0 nodad")

	sink, err := gw.ListenPacket("udp4", ":9")
	labtest.Must(t, err)
	defer sink.Close()
	packet := func(vni, label int, text string) []byte {
		return labtest.Tunnelled(vni, label, guest.Addr, gw.Addr, text)
	}
	for name, c := range map[string]struct {
		from       *lab.Node
		to         netip.Addr
		vni, label int
	}{
		"a path that is not installed":       {hub, gw.Addr, own ^ 1<<20, own ^ 1<<20},
		"another router's path":              {hub, gw.Addr, others, others},
		"another's path under its own VNI":   {hub, gw.Addr, own, others},
		"a router that is not on the path":   {l.Node("old"), gw.Addr, own, own},
		"the uplink":                         {l.Node(lab.Internet), gw.UplinkAddr(), own, own},
		"the access side":                    {lodger, gw.Addr, own, own},
		"the access side, over IPv6":         {lodger, gw6, own, own},
		"the hop's access side, masqueraded": {guest, gw.Addr, own, own},
	} {
		labtest.Eventually(t, patience, func() error { return c.from.Reach(c.to) })
		sendUDP(t, c.from, netip.AddrPortFrom(c.to, tunnelPort), packet(c.vni, c.label, name))
	}
	for range 2 { // the second round trip leaves time for a straggler
		sendUDP(t, hub, netip.AddrPortFrom(gw.Addr, tunnelPort), packet(own, own, "the hop"))
		for from := readUDP(t, sink); from != "the hop"; from = readUDP(t, sink) {
			t.Errorf("a packet came through from %s", from)
		}
	}

	t.Log("a client's own VXLAN crosses the mesh")
	theirs, err := lodger.ListenPacket("udp4", fmt.Sprint(":", tunnelPort))
	labtest.Must(t, err)
	defer theirs.Close()
	frame := packet(own, own, "theirs")
	copy(frame[8:], net.HardwareAddr{0x52, 0x54, 0, 1, 2, 3})
	sendUDP(t, guest, netip.AddrPortFrom(lodger.Addr, tunnelPort), frame)
	if got := readUDP(t, theirs); got != string(frame) {
		t.Errorf("got %q", got)
	}
}

// awaitPath returns the id of the path from one router to another, once its entry has it.
func awaitPath(t *testing.T, from, to *lab.Node) (id int) {
	t.Helper()
	labtest.Eventually(t, patience, func() error {
		ends, _ := from.Sh("bridge fdb show dev olsdn-out")
		for line := range strings.Lines(ends) {
			if words := strings.Fields(line); strings.HasPrefix(line, "02:4f:00") && slices.Contains(words, to.Addr.String()) {
				var err error
				id, err = strconv.Atoi(words[slices.Index(words, "vni")+1])
				return err
			}
		}
		return fmt.Errorf("%s has no path to %s: %s", from.Name, to.Name, ends)
	})
	return id
}

func sendUDP(t *testing.T, from *lab.Node, to netip.AddrPort, payload []byte) {
	t.Helper()
	conn, err := from.Dial("udp", to.String())
	labtest.Must(t, err)
	defer conn.Close()
	_, err = conn.Write(payload)
	labtest.Must(t, err)
}

func readUDP(t *testing.T, conn net.PacketConn) string {
	t.Helper()
	buf := make([]byte, 200)
	labtest.Must(t, conn.SetReadDeadline(time.Now().Add(patience)))
	n, _, err := conn.ReadFrom(buf)
	labtest.Must(t, err)
	return string(buf[:n])
}
