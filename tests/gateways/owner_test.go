package gateways

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// startOwned has no SDN, and one gateway, whose only NAT is what the keys ask for.
func startOwned(t *testing.T, ipv6 bool, keys string) (*hubMesh, *lab.Node) {
	sc := hubScenario("hub-gw", lab.Router{Name: "gw", Uplink: &lab.Uplink{}, YAML: "gateway: {uplink: wan0, " + keys + "}"})
	sc.Routers[0].Kind, sc.Controllers, sc.IPv6 = lab.OLSR, nil, ipv6
	sc.Clients = append(sc.Clients, lab.Client{Name: "owner", Router: "gw"})
	if ipv6 {
		sc.Routers[1].WholeYAML = "olsr6: {import: olsrd.conf}\n" + sc.Routers[1].YAML
	}
	m := startHub(t, sc)
	labtest.Sh(t, m.Node("gw"), "nft delete table inet lab")
	return m, m.Node("gw")
}

func (m *hubMesh) awaitRules(gw *lab.Node, pattern string) {
	m.t.Helper()
	m.await(func() error {
		if rules := labtest.Sh(m.t, gw, "nft list ruleset"); !regexp.MustCompile(pattern).MatchString(rules) {
			return fmt.Errorf("no match for %q in\n%s", pattern, rules)
		}
		return nil
	})
}

func TestManagedNATAndCap(t *testing.T) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m, gw := startOwned(t, ipv6, "nat: yes, cap: 2Mbit")
			reconfigure := func(keys string) {
				edit := func(text string) string { return regexp.MustCompile(`wan0.*`).ReplaceAllString(text, "wan0"+keys+"}") }
				gw.Router.YAML, gw.Router.WholeYAML = edit(gw.Router.YAML), edit(gw.Router.WholeYAML)
				labtest.Must(t, gw.WriteConfig())
			}
			m.awaitGateways("gw")
			for _, flush := range []string{"nft flush ruleset", "nft list tables | sed 's/^/flush /' | nft -f -"} {
				labtest.Sh(t, gw, flush)
				m.awaitGateways("gw")
			}

			const size = 1 << 20
			d, err := m.Node("owner").Download(t.Context(), m.server, size)
			labtest.Must(t, err)
			labtest.Must(t, d.Wait(labtest.Patience))
			m.awaitRules(gw, `chain down {\s*limit rate over 250000 bytes/second .*packets 0 `)
			d = m.downloadBy("gw", lab.Endless)
			m.awaitRules(gw, `chain down {\s*limit .*packets [1-9]`)
			up, err := m.pc.Upload(t.Context(), m.Node(lab.Internet), m.server)
			labtest.Must(t, err)
			m.awaitRules(gw, `chain up {\s*limit .*packets [1-9]`)
			labtest.Must(t, errors.Join(up.Stop(), d.Stop()))

			// The two prefixes overlap, which the kernel would refuse.
			pc := m.pc.Addr
			public := netip.PrefixFrom(pc, pc.BitLen()-8).Masked()
			labtest.Sh(t, m.Node(lab.Internet), fmt.Sprintf("ip route add %v via %v", public, gw.UplinkAddr()))
			reconfigure(fmt.Sprintf(", nat: yes, public: ['%v', '%v']", public, netip.PrefixFrom(pc, pc.BitLen())))
			labtest.Must(t, gw.Signal(syscall.SIGHUP))
			m.awaitGateways(pc.String())
			if d, err = m.Node("owner").Download(t.Context(), m.server, 0); err != nil || m.gatewayOf(d) != "gw" {
				t.Fatalf("a private source beside the public one: %+v, %v", d, err)
			}

			labtest.Must(t, gw.Stop())
			m.awaitRules(gw, `^\s*$`)
			labtest.Must(t, gw.Start())
			m.awaitRules(gw, "masquerade")
			gw.Kill()
			reconfigure("")
			labtest.Must(t, gw.Start())
			m.awaitRules(gw, `^\s*$`)
		})
	}
}
