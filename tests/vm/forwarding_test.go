//go:build vm

package vm

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/o2o"
)

// TestForwardingRate is not parallel: the processor sets its rates.
func TestForwardingRate(t *testing.T) {
	t.Setenv("OLSDN_KERNEL_DATAPATH", "1")
	command(t, "modprobe", "pktgen")
	var plain, sdn rates
	if !t.Run("plain", func(t *testing.T) { plain = measureRates(t, lab.OLSR) }) ||
		!t.Run("SDN", func(t *testing.T) { sdn = measureRates(t, lab.SDN) }) {
		return
	}
	for _, row := range []struct {
		name               string
		plain, sdn, target float64
	}{
		{"64-byte frames a second in transit", plain.small, sdn.small, 0.9},
		{"1514-byte frames a second in transit", plain.large, sdn.large, 0.9},
		{"Mbit/s of TCP in transit", plain.transit, sdn.transit, 0.9},
		{"Mbit/s of TCP from the Internet, with SDN in a tunnel", plain.internet, sdn.internet, 0},
	} {
		share := row.sdn / row.plain
		if t.Logf("%s: %.0f plain, %.0f with SDN: %.1f %%", row.name, row.plain, row.sdn, 100*share); !(share >= row.target) {
			t.Errorf("want %.0f %%", 100*row.target)
		}
	}
}

type rates struct{ small, large, transit, internet float64 }

// measureRates builds two lines. In a - transit - b only the middle is of this
// kind, and in client - hub - gw = Internet both routers are.
func measureRates(t *testing.T, kind lab.Kind) rates {
	sc := lab.Scenario{
		Routers: []lab.Router{
			{Name: "a"}, {Name: "transit", Kind: kind}, {Name: "b"},
			{Name: "hub", Kind: kind}, {Name: "gw", Kind: kind, Uplink: &lab.Uplink{}},
		},
		Links:   []lab.Link{{A: "a", B: "transit"}, {A: "transit", B: "b"}, {A: "b", B: "hub"}, {A: "hub", B: "gw"}},
		Clients: []lab.Client{{Name: "client", Router: "hub"}},
		// Routes come soon, and outlast a processor that does nothing but forward.
		IfaceConf: "HelloInterval 1.0\nHelloValidityTime 60.0\nTcInterval 2.0\nHnaInterval 2.0\nMidInterval 2.0",
		HostAddrs: true,
	}
	for i := range sc.Links {
		sc.Links[i].Medium = lab.Cable
	}
	for i := range sc.Routers {
		sc.Routers[i].Manual = true
	}
	if kind == lab.SDN {
		sc.Controllers = []lab.Controller{{Name: "controller", Router: "gw"}}
	}
	l := labtest.Start(t, sc)
	wireDirectly(t, l)
	a, transit, b, client := l.Node("a"), l.Node("transit"), l.Node("b"), l.Node("client")
	labtest.Must(t, b.ServeDownloads())
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	labtest.Converge(t, l)
	if kind == lab.SDN {
		awaitLog(t, transit, "datapath=system", 2)
		awaitTunnel(t, client, l.Node("gw"))
	}

	labtest.Sh(t, b, "nft 'table netdev sink { chain c { type filter hook ingress device eth0 priority 0; udp dport 9 drop; }; }'")
	flood(t, a, transit, b, 64) // for the caches
	r := rates{
		small: flood(t, a, transit, b, 64), large: flood(t, a, transit, b, 1514),
		transit: goodput(t, a, b), internet: goodput(t, client, l.Node(lab.Internet)),
	}
	if kind == lab.SDN {
		awaitSwitched(t, transit, 3*floodSize)
	}
	return r
}

// wireDirectly replaces each cable by a bare veth pair, and starts the routers.
// The lab's own bridge and filter would cost as much as a router, and hide the difference.
func wireDirectly(t *testing.T, l *lab.Lab) {
	for _, n := range l.Routers() {
		for _, far := range n.Neighbours() {
			if n.Addr.Less(far.Node.Addr) {
				labtest.Sh(t, far.Node, "ip link del "+far.Remote.Name)
				labtest.Sh(t, n, fmt.Sprintf("ip link del %[1]s; ip link add %[1]s type veth peer name %s netns %s",
					far.Local.Name, far.Remote.Name, far.Node.NetnsPath()))
			}
			labtest.Sh(t, n, "ethtool -K "+far.Local.Name+" tx off; "+raise(far.Local))
		}
		labtest.Must(t, n.Start())
	}
}

// raise returns a script that makes a new device what the lab's own was.
func raise(iface *lab.Iface) string {
	return fmt.Sprintf("ip link set %[1]s address %v up; ip address add %v brd + dev %[1]s", iface.Name, iface.MAC, iface.Addrs[0])
}

func awaitLog(t *testing.T, n *lab.Node, text string, times int) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		if got := strings.Count(n.Log(), text); got < times {
			return fmt.Errorf("%s has logged %q %d times, not %d", n.Name, text, got, times)
		}
		return nil
	})
}

// awaitTunnel waits until a download from the Internet comes through a path.
func awaitTunnel(t *testing.T, client, gateway *lab.Node) {
	t.Helper()
	const size = 100 << 10
	awaitLog(t, client.Via, "controller found", 1)
	awaitLog(t, gateway, "controller found", 1)
	labtest.Eventually(t, labtest.Patience, func() error {
		d, err := client.Download(t.Context(), lab.InternetAddr, size)
		labtest.Must(t, err)
		labtest.Must(t, d.Wait(labtest.Patience))
		sent, err := demo.PathBytes(gateway)
		if err == nil && sent < size {
			err = fmt.Errorf("%s has sent %d bytes into paths", gateway.Name, sent)
		}
		return err
	})
}

// awaitSwitched waits for the counters to show that the switch has forwarded, and not the kernel.
func awaitSwitched(t *testing.T, n *lab.Node, packets int) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		rules, err := n.Run("ovs-ofctl", "-OOpenFlow14", "dump-flows", "olsdn0", fmt.Sprint("table=", o2o.NextHopTable))
		total := 0
		for _, match := range regexp.MustCompile(`n_packets=(\d+).*dec_ttl`).FindAllStringSubmatch(rules, -1) {
			count, _ := strconv.Atoi(match[1])
			total += count
		}
		if err == nil && total < packets {
			err = fmt.Errorf("the switch of %s has forwarded %d packets, not %d", n.Name, total, packets)
		}
		return err
	})
}

const floodSize = 50_000

// flood has the kernel's packet generator send frames through a router, and returns how many a second arrive.
func flood(t *testing.T, from, via, to *lab.Node, size int) float64 {
	arrived := func() uint64 {
		link, err := to.Netlink.LinkByName("eth0")
		labtest.Must(t, err)
		return link.Attrs().Statistics.RxPackets
	}
	before := arrived()
	report := labtest.Sh(t, from, fmt.Sprintf(`cd /proc/$$/net/pktgen
		echo rem_device_all >kpktgend_0; echo add_device eth0 >kpktgend_0
		for setting in 'count %d' 'pkt_size %d' 'dst %v' 'dst_mac %v' 'flag NO_TIMESTAMP'; do echo "$setting" >eth0; done
		echo start >pgctrl; cat eth0`, floodSize, size, to.Addr, via.Iface("eth0").MAC))
	var micros float64
	if _, err := fmt.Sscanf(regexp.MustCompile(`Result: .*`).FindString(report), "Result: OK: %f", &micros); err != nil {
		t.Fatalf("%v: %s", err, report)
	}
	return float64(arrived()-before) / micros * 1e6
}

// goodput returns the Mbit/s of one download.
func goodput(t *testing.T, client, server *lab.Node) float64 {
	d, err := client.Download(t.Context(), server.Addr, lab.Endless)
	labtest.Must(t, err)
	labtest.Must(t, lab.Sleep(t.Context(), 300*time.Millisecond))
	rate, err := lab.Goodput(t.Context(), time.Second, d)
	labtest.Must(t, err)
	labtest.Must(t, d.Stop())
	return float64(rate) / float64(lab.Mbit)
}
