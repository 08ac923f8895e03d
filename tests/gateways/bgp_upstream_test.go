package gateways

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const (
	bgpPassword = "not-so-secret"
	bgpdPath    = "/usr/lib/frr/bgpd"
)

// upstream is a real BGP daemon on the Internet host, in AS 64496. It takes
// whatever the gateways send, and sends them the routes that it was given.
type upstream struct {
	*lab.Process
	t       *testing.T
	node    *lab.Node
	frr     bool
	ipv6    bool
	sending []string
	peers   []*lab.Node
	// moreConf is added to BIRD's file.
	moreConf string
}

func startUpstream(t *testing.T, l *lab.Lab, program string, sending []string, gateways ...*lab.Node) *upstream {
	u := &upstream{t: t, node: l.Node(lab.Internet), frr: program == "frr", ipv6: l.Scenario.IPv6, sending: sending, peers: gateways}
	u.start(false)
	return u
}

func (u *upstream) family() string {
	if u.ipv6 {
		return "ipv6"
	}
	return "ipv4"
}

func (u *upstream) start(restarting bool) {
	file := filepath.Join(u.node.Dir, "upstream.conf")
	text, command := u.birdConf(), []string{"bird", "-f", "-c", file, "-s", "/run/bird.ctl"}
	if u.frr {
		text = u.frrConf()
		command = []string{bgpdPath, "-S", "-Z", "-n", "-P", "0", "-f", file, "-i", "/run/bgpd.pid", "--vty_socket", "/run", "--log", "stdout"}
	} else if restarting {
		command = append(command, "-R")
	}
	labtest.Program(u.t, command[0])
	labtest.Must(u.t, os.WriteFile(file, []byte(text), 0o600))
	var err error
	u.Process, err = u.node.Spawn("upstream", command[0], command[1:]...)
	labtest.Must(u.t, err)
}

// birdConf also puts what it learns into the kernel, so that packets follow it.
func (u *upstream) birdConf() string {
	var b strings.Builder
	fmt.Fprintf(&b, `log stderr all; router id 198.51.100.1; protocol device {}
protocol kernel { graceful restart; %[1]s { export where source = RTS_BGP; }; }
protocol static { %[1]s;
`, u.family())
	for _, prefix := range u.sending {
		fmt.Fprintf(&b, "route %s blackhole;\n", prefix)
	}
	b.WriteString("}\n")
	for _, gw := range u.peers {
		fmt.Fprintf(&b, `protocol bgp to_%s { local as 64496; neighbor %v as 64500; password %q; passive; graceful restart;
error wait time 1, 1; %s { import all; export where source = RTS_STATIC; }; }
`, gw.Name, gw.UplinkAddr(), bgpPassword, u.family())
	}
	return b.String() + u.moreConf
}

func (u *upstream) frrConf() string {
	gw := u.peers[0].UplinkAddr()
	return fmt.Sprintf(`route-map self permit 1
 set ipv6 next-hop global 2001:db8:1::1
router bgp 64496
 bgp router-id 198.51.100.1
 no bgp ebgp-requires-policy
 no bgp network import-check
 no bgp default ipv4-unicast
 bgp graceful-restart
 bgp graceful-restart preserve-fw-state
 neighbor %[1]v remote-as 64500
 neighbor %[1]v disable-connected-check
 neighbor %[1]v passive
 neighbor %[1]v password %[2]s
 address-family %[3]s unicast
  neighbor %[1]v activate
  neighbor %[1]v route-map self out
  network %[4]s
`, gw, bgpPassword, u.family(), strings.Join(u.sending, "\n  network "))
}

func (u *upstream) birdc(args ...string) (string, error) {
	return u.node.Run("birdc", append([]string{"-s", "/run/bird.ctl"}, args...)...)
}

var birdRoute = regexp.MustCompile(`(?s)(\S*) +unicast .*?BGP.as_path: ([\d ]+).*?BGP.next_hop: (\S+)[^\n]*(?:\s+BGP.med: (\d+))?`)

// heard returns each route from a gateway, as "prefix next-hop AS-path", with "med" if it has one above zero.
func (u *upstream) heard() (routes []string, err error) {
	add := func(prefix, nextHop, path string, med bool) {
		route := fmt.Sprint(prefix, " ", nextHop, " ", strings.TrimSpace(path))
		if med {
			route += " med"
		}
		routes = append(routes, route)
	}
	if !u.frr {
		text, err := u.birdc("show route all where source = RTS_BGP")
		prefix := "" // named only on the first of its routes
		for _, m := range birdRoute.FindAllStringSubmatch(text, -1) {
			if m[1] != "" {
				prefix = m[1]
			}
			add(prefix, m[3], m[2], m[4] != "" && m[4] != "0")
		}
		return routes, err
	}
	text, err := u.node.Run("vtysh", "--vty_socket", "/run", "--config_dir", "/run", "-d", "bgpd", "-c", "show bgp "+u.family()+" unicast json")
	if err != nil {
		return nil, err
	}
	var table struct {
		Routes map[string][]struct {
			Path     string
			Metric   int
			Nexthops []struct{ IP string }
		}
	}
	err = json.Unmarshal([]byte(text[max(strings.Index(text, "{"), 0):]), &table)
	for prefix, paths := range table.Routes {
		for _, p := range paths {
			if p.Path != "" {
				add(prefix, p.Nexthops[0].IP, p.Path, p.Metric > 0)
			}
		}
	}
	return routes, err
}

// hears returns an error unless the gateways' routes are exactly these.
func (u *upstream) hears(want ...string) error {
	got, err := u.heard()
	slices.Sort(got)
	if slices.Sort(want); err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("the upstream hears %q, want %q", got, want)
	}
	return err
}

func (u *upstream) await(want ...string) {
	u.t.Helper()
	labtest.Eventually(u.t, labtest.Patience, func() error { return u.hears(want...) })
}

// withMED is a route as hears wants it.
func withMED(prefix string, gw *lab.Node) string {
	return fmt.Sprint(prefix, " ", gw.UplinkAddr(), " 64500 med")
}

// bgpRouter is gateway number i of a scenario, with more keys for its bgp section.
func bgpRouter(name string, i int, ipv6 bool, keys string) lab.Router {
	neighbor := fmt.Sprintf("100.64.%d.1", i)
	if ipv6 {
		neighbor = fmt.Sprintf("2001:db8:%d::1", i)
	}
	yaml := fmt.Sprintf(`bgp: {as: 64500, router_id: 100.64.%d.2, %s,
  neighbors: {address: %q, as: 64496, password_file: upstream.key, hold_time: 6s}}
`, i, keys, neighbor)
	r := lab.Router{Name: name, Uplink: &lab.Uplink{Routed: true, Unannounced: true}, YAML: yaml}
	if ipv6 {
		r.YAML, r.WholeYAML = "", "olsr6: {import: olsrd.conf}\n"+yaml
	}
	return r
}

func startSpeaker(t *testing.T, gw *lab.Node) *lab.Process {
	t.Helper()
	labtest.Must(t, os.WriteFile(filepath.Join(gw.Dir, "upstream.key"), []byte("\ufeff"+bgpPassword+"\r\n"), 0o600))
	speaker, err := gw.Spawn("bgp", "olsdn", "bgp", "-f", gw.ConfigPath())
	labtest.Must(t, err)
	return speaker
}

// holdsRoute returns an error unless n's kernel has, or lacks, a route to exactly this prefix.
func holdsRoute(n *lab.Node, prefix string, want bool) error {
	routes, err := n.Routes()
	if got := slices.ContainsFunc(routes, func(r lab.Route) bool { return r.Dst == netip.MustParsePrefix(prefix) }); err == nil && got != want {
		err = fmt.Errorf("%s has a route to %s: %v", n.Name, prefix, got)
	}
	return err
}

func awaitRoute(t *testing.T, n *lab.Node, prefix string, want bool) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error { return holdsRoute(n, prefix, want) })
}

func logged(p *lab.Process, text string, times int) error {
	if got := strings.Count(p.Log(), text); got < times {
		return fmt.Errorf("%q is logged %d times, want %d", text, got, times)
	}
	return nil
}
