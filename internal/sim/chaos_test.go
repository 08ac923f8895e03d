package sim_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/sim"
	"github.com/olsdn/olsdn/olsr"
)

// upset does one random thing to a link or a router.
func upset(m *sim.Mesh) {
	l, n := m.Links[m.Rand.IntN(len(m.Links))], m.Nodes[m.Rand.IntN(len(m.Nodes))]
	if n.Router == nil {
		n.Start()
		return
	}
	switch m.Rand.IntN(14) {
	case 0, 1, 2:
		l.Cut = !l.Cut
	case 3:
		l.Loss = [2]float64{m.Rand.Float64(), m.Rand.Float64()}
	case 4:
		l.Delay = time.Duration(1+m.Rand.IntN(300)) * time.Millisecond
	case 5:
		n.Stop()
	case 6:
		n.Save()
	case 7:
		n.Kill()
	case 8:
		n.Reboot()
	case 9:
		n.Router.SetInterfaces(m.Now(), n.Interfaces[:m.Rand.IntN(len(n.Interfaces)+1)])
		n.Advance()
	case 10:
		cfg := n.Config
		cfg.MainAddr = n.Interfaces[m.Rand.IntN(len(n.Interfaces))].Addr
		cfg.Metric, cfg.TCRedundancy = olsr.Metric(m.Rand.IntN(5)), uint8(m.Rand.IntN(3))
		n.Router.Configure(m.Now(), cfg)
		n.Advance()
	case 11:
		cfg := n.Config
		cfg.Willingness, cfg.ProbeInterval = uint8(m.Rand.IntN(8)), time.Duration(m.Rand.IntN(3))*cfg.ProbeInterval
		cfg.HNA = []netip.Prefix{netip.PrefixFrom(m.Nodes[0].Addr(), m.Nodes[0].Addr().BitLen())}
		n.Router.Configure(m.Now(), cfg)
		n.Advance()
	default:
		n.Reconfigure()
	}
}

// Whatever has happened, a mesh that is left alone ends with the right routes.
func TestAMeshRecoversFromChaos(t *testing.T) {
	const validity = 60 * time.Second
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachSeed(t, 3, func(t *testing.T, m *sim.Mesh) {
				cfg := olsr.DefaultConfig()
				mode(&cfg)
				nodes := m.Random(5+m.Rand.IntN(5), m.Rand.IntN(8), cfg)
				for _, n := range nodes {
					for i := range n.Interfaces {
						at := &n.Interfaces[i]
						at.TC.Validity, at.MID.Validity, at.HNA.Validity = validity, validity, validity
					}
					n.Config.MainAddr = n.Addr()
				}
				m.StartAll(time.Second)
				nodes[0].Stream(nodes[len(nodes)-1].Addr())
				nodes[1].Stream(nodes[2].Addr())
				for range 100 {
					m.Run(time.Duration(m.Rand.IntN(1200)) * time.Millisecond)
					upset(m)
				}
				for _, l := range m.Links {
					l.Loss = [2]float64{}
				}
				m.StartAll(0)
				for _, n := range nodes {
					n.Reconfigure()
				}
				m.Run(3 * validity)
				checkShortest(t, m)
				checkCoverage(t, m)
				checkReported(t, m)
			})
		})
	}
}
