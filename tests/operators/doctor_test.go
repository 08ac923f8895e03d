package operators

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/doctor"
	"github.com/olsdn/olsdn/internal/inspect"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
)

// fault is caused in the mesh a-b, and the doctor is called at a.
type fault struct {
	name, check, says string
	ipv6              bool
	setUp             func(*lab.Scenario)
	cause             func(*testing.T, *lab.Lab)
	// mend is nil where the doctor's own commands do it.
	mend func(*testing.T, *lab.Lab)
	// beside is a check that rightly finds something too.
	beside string
}

func at(router, script string) func(*testing.T, *lab.Lab) {
	return func(t *testing.T, l *lab.Lab) { labtest.Sh(t, l.Node(router), script) }
}

func wall(hook, rules string) func(*testing.T, *lab.Lab) {
	return at("a", "nft 'add table inet wall; add chain inet wall "+hook+" { type filter hook "+hook+" priority 0; "+rules+"; }'")
}

func reconfigure(router, conf string) func(*testing.T, *lab.Lab) {
	return func(t *testing.T, l *lab.Lab) {
		l.Node(router).Router.Conf = conf
		labtest.Must(t, l.Node(router).Restart())
	}
}

func loseFromA(share float64) func(*testing.T, *lab.Lab) {
	return func(t *testing.T, l *lab.Lab) { labtest.Must(t, l.SetLoss("a", "b", share)) }
}

func takeAddressOfA(router string) func(*testing.T, *lab.Lab) {
	return func(t *testing.T, l *lab.Lab) {
		n := l.Node(router)
		labtest.Must(t, n.Stop())
		labtest.Sh(t, n, "ip -4 addr flush dev wlan0; ip addr add 10.0.0.1/16 brd + dev wlan0")
		n.Addr = l.Node("a").Addr
		labtest.Must(t, n.Start())
	}
}

func withSDN(sc *lab.Scenario) { sc.Routers[0].Kind = lab.SDN }

func reissue(ending bool) func(*testing.T, *lab.Lab) {
	return func(t *testing.T, l *lab.Lab) {
		a := l.Node("a")
		holder, err := pki.ReadHolder(a.IdentityDir())
		labtest.Must(t, err)
		labtest.Must(t, os.RemoveAll(a.IdentityDir()))
		issued := time.Now()
		if ending {
			issued = issued.Add(10*24*time.Hour - time.Until(holder.Expires))
		}
		labtest.Must(t, l.CA.Issue(a.IdentityDir(), pki.Request{Role: pki.Router, Name: "a", Addrs: []netip.Addr{a.Addr}}, issued))
	}
}

var faults = []fault{
	{name: "forwarding off", check: "forwarding", says: "forwarding is off", cause: at("a", "echo 0 > /proc/sys/net/ipv4/ip_forward")},
	{name: "rp_filter", check: "rp_filter", says: "on for wlan0", cause: at("a", "echo 1 > /proc/sys/net/ipv4/conf/wlan0/rp_filter")},
	{name: "port dropped", check: "firewall", says: "from 10.0.0.2 arrive on wlan0", cause: wall("input", "udp dport 698 drop")},
	{name: "port never opened", ipv6: true, check: "firewall", says: "arrive on wlan0", cause: wall("input", "policy drop; meta l4proto ipv6-icmp accept")},
	{name: "port closed outwards", check: "firewall", says: "refuses what olsdnd sends", cause: wall("output", "udp dport 698 drop")},
	{name: "one-way link", check: "one-way-link", says: "hears 10.0.0.2 on wlan0", cause: loseFromA(1), mend: loseFromA(0)},
	{name: "address of a neighbour", check: "duplicate-address", says: "has this router's address 10.0.0.1", cause: takeAddressOfA("b")},
	{
		name: "address of a far router", check: "duplicate-address", says: "listed as a neighbour by 10.0.0.3", cause: takeAddressOfA("d"),
		setUp: func(sc *lab.Scenario) { sc.Routers, sc.Links = lab.Routers(lab.OLSR, "a b c d"), lab.Links("a-b-c-d") },
	},
	{name: "LQ level", check: "lq-mode", says: "LinkQualityLevel differs", cause: reconfigure("b", "LinkQualityLevel 0"), mend: reconfigure("b", ""), beside: "one-way-link"},
	{name: "LQ algorithm", check: "lq-mode", says: "etx_ffeth", cause: reconfigure("b", `LinkQualityAlgorithm "etx_ffeth"`), mend: reconfigure("b", "")},
	{name: "MTU", check: "mtu", says: "no ping of more than 140", cause: at("b", "ip link set wlan0 mtu 1400"), mend: at("b", "ip link set wlan0 mtu 1500")},
	{name: "MTU in IPv6", ipv6: true, check: "mtu", says: "no ping of more than 130", cause: at("b", "ip link set wlan0 mtu 1300"), mend: at("b", "ip link set wlan0 mtu 1500")},
	{
		name: "no OVS", check: "ovs", says: "Open vSwitch cannot be used", setUp: withSDN, beside: "controller",
		cause: func(t *testing.T, l *lab.Lab) {
			awaitOutput(t, l.Node("a"), "olsdnd status", inspect.BadNews, "emergency mode")
			vswitchd, ovsdb := l.Node("a").Switch()
			vswitchd.Kill()
			ovsdb.Kill()
		},
		mend: func(t *testing.T, l *lab.Lab) { labtest.Must(t, l.Node("a").StartOVS()) },
	},
	{name: "certificate", check: "certificate", says: "expires on", setUp: withSDN, beside: "controller", cause: reissue(true), mend: reissue(false)},
}

// diagnose waits until the doctor finds faults of just this check, or with none named finds nothing.
func (f fault) diagnose(t *testing.T, n *lab.Node, program, check string) (found []doctor.Finding) {
	t.Helper()
	eventually(t, func() error {
		var report doctor.Report
		o := typed(t, n, "%s doctor --json", program)
		if err := o.decode(&report); err != nil {
			return err
		}
		if (o.status == inspect.BadNews) != (len(report.Findings) > 0) {
			return fmt.Errorf("wrong exit status:\n%v", o)
		}
		found = slices.DeleteFunc(report.Findings, func(other doctor.Finding) bool { return other.Check == f.beside })
		if check == "" && len(found) == 0 && slices.Contains(report.Passed, f.check) {
			return nil
		}
		if len(found) != 1 || found[0].Check != check || !strings.Contains(found[0].Problem, f.says) || found[0].Fix == "" {
			return fmt.Errorf("want only %q:\n%v", check, o)
		}
		return nil
	})
	return found
}

func TestTheDoctorFindsEachFaultAndItsFixWorks(t *testing.T) {
	t.Parallel()
	for _, f := range faults {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			sc := lab.Scenario{Fast: true, IPv6: f.ipv6, Routers: lab.Routers(lab.OLSR, "a b"), Links: lab.Links("a-b")}
			if f.setUp != nil {
				f.setUp(&sc)
			}
			l := converged(t, sc)
			a := l.Node("a")
			f.cause(t, l)
			found := f.diagnose(t, a, "olsdnd", f.check)[0]
			t.Logf("%+v", found)
			switch {
			case f.mend != nil:
				f.mend(t, l)
			case f.check == "duplicate-address":
				return // the fix is to renumber
			default:
				labtest.Sh(t, a, strings.Join(found.Commands, " && "))
			}
			f.diagnose(t, a, "olsdn", "")
		})
	}
}
