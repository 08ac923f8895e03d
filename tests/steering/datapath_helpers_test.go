package steering

import (
	"context"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const switchPatience = 30 * time.Second

// startLine starts a-s-b, where s has SDN on, and waits until its switch forwards.
func startLine(t *testing.T, change func(*lab.Scenario)) (l *lab.Lab, a, s, b *lab.Node) {
	t.Helper()
	sc := lab.Scenario{
		Routers: []lab.Router{{Name: "a"}, {Name: "s", Kind: lab.SDN}, {Name: "b"}},
		Links:   lab.Links("a-s-b"), Fast: true,
	}
	if change != nil {
		change(&sc)
	}
	l = labtest.Start(t, sc)
	labtest.Converge(t, l)
	a, s, b = l.Node("a"), l.Node("s"), l.Node("b")
	awaitSwitching(t, a, s, b.Addr)
	return l, a, s, b
}

// Short names for what nearly every test here does.
var (
	dumpRules, inTable, ruleField   = labtest.SwitchRules, labtest.InTable, labtest.RuleField
	switchedPackets, awaitSwitching = labtest.SwitchedPackets, labtest.AwaitSwitching
	rulesEqualRoutes, leftovers     = labtest.RulesEqualRoutes, labtest.Leftovers
	awaitLog, pingDuring            = labtest.AwaitLog, labtest.PingDuring
)

// fetchOver proves with TCP what a ping cannot: checksums and full-size packets.
func fetchOver(t *testing.T, from, server *lab.Node) *lab.Download {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), switchPatience)
	defer cancel()
	d, err := from.Download(ctx, server.Addr, 200<<10)
	labtest.Must(t, err)
	labtest.Must(t, d.Wait(switchPatience))
	return d
}
