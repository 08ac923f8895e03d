// Package trust tests who gets in: with the real programs, on loopback addresses and in the lab.
package trust

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
)

const (
	patience = time.Minute
	found    = "controller found: normal mode"
)

func awaitLog(t *testing.T, n *lab.Node, text string, times int) {
	t.Helper()
	labtest.Eventually(t, patience, func() error {
		if got := strings.Count(n.Log(), text); got < times {
			return fmt.Errorf("%s has logged %q %d times, not %d", n.Name, text, got, times)
		}
		return nil
	})
}

// startAs starts a node with a certificate other than the one that the lab would give it.
func startAs(t *testing.T, n *lab.Node, ca *pki.CA, role pki.Role, issued time.Time) {
	t.Helper()
	labtest.Must(t, os.RemoveAll(n.IdentityDir()))
	labtest.Must(t, ca.Issue(n.IdentityDir(), pki.Request{Role: role, Name: n.Name, Addrs: []netip.Addr{n.Addr}}, issued))
	labtest.Must(t, n.Start())
}

// The steps are those of docs/security.md.
func TestRouterEnrolsIsRevokedAndEnrolsAgain(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "gw", Kind: lab.SDN, Uplink: &lab.Uplink{}}, {Name: "old"}, {Name: "roof", Kind: lab.SDN, Manual: true},
		},
		Links: lab.Links("gw-old-roof"), Fast: true, Controllers: []lab.Controller{{Name: "controller", Router: "gw"}},
	})
	controller, gw, roof := l.Node("controller"), l.Node("gw"), l.Node("roof")
	labtest.Must(t, os.RemoveAll(roof.IdentityDir()))
	labtest.Must(t, os.Mkdir(roof.IdentityDir(), 0o700))
	labtest.Must(t, roof.Start())
	labtest.Converge(t, l)
	awaitLog(t, gw, found, 1)
	awaitLog(t, roof, "olsdnd enrol", 1)
	labtest.Eventually(t, patience, func() error { return roof.Reach(controller.Addr) })
	run := func(n *lab.Node, words ...string) []string {
		out, err := n.Run(words[0], words[1:]...)
		labtest.Must(t, err)
		return strings.Fields(out)
	}
	enrol := func(flags ...string) {
		said := run(controller, "olsdn", "pki", "token", "roof", "--address", roof.Addr.String())
		command := said[slices.Index(said, "olsdnd"):][:3]
		run(roof, slices.Concat(command, []string{"-identity", roof.IdentityDir()}, flags)...)
	}

	enrol()
	awaitLog(t, roof, found, 1)
	awaitPath(t, gw, roof)

	run(controller, "olsdn", "pki", "revoke", "roof")
	awaitLog(t, roof, "controller lost: emergency mode", 1)
	labtest.Eventually(t, patience, func() error { return roof.Reach(lab.InternetAddr) })
	if n := strings.Count(controller.Log(), "router joined router="+roof.Addr.String()); n != 1 {
		t.Errorf("the router has joined %d times", n)
	}

	enrol("-replace")
	awaitLog(t, roof, found, 2)
}

// The other controller is of another CA. It is nearer, and is there first.
// The router's certificate expired years ago, as it does for any clock that is far ahead.
func TestFalseAdvertAndWrongDateKeepNoRouterOut(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "home", Kind: lab.SDN}, {Name: "old"}, {Name: "roof", Kind: lab.SDN, Manual: true},
			{Name: "stranger", Kind: lab.SDN, Manual: true},
		},
		Links: lab.Links("home-old-roof-stranger"), Fast: true,
		Controllers: []lab.Controller{{Name: "ours", Router: "home", Manual: true}, {Name: "theirs", Router: "stranger", Manual: true}},
	})
	roof, ours, theirs := l.Node("roof"), l.Node("ours"), l.Node("theirs")
	foreign, err := pki.NewCA("foreign", time.Now())
	labtest.Must(t, err)
	startAs(t, theirs, foreign, pki.Controller, time.Now())
	startAs(t, l.Node("stranger"), foreign, pki.Router, time.Now())
	startAs(t, roof, l.CA, pki.Router, time.Now().AddDate(-15, 0, 0))
	awaitLog(t, theirs, "bad certificate", 1) // the router has dialled it, and has hung up

	labtest.Must(t, ours.Start())
	awaitLog(t, roof, found, 1)
	awaitLog(t, ours, "router joined router="+roof.Addr.String(), 1)
	if joined := "router joined router=" + roof.Addr.String(); strings.Contains(theirs.Log(), joined) {
		t.Errorf("the router joined the foreign controller")
	}
	awaitLog(t, roof, "certificate renewed", 1)
	if id, err := pki.Load(roof.IdentityDir(), pki.Router); err != nil || !id.Expires.After(time.Now()) {
		t.Errorf("after its renewal the identity is %+v, %v", id, err)
	}
}

func TestRevokedRouterFindsNoRefugeOnAnotherIsland(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, lab.Scenario{
		Routers: lab.Routers(lab.SDN, "west roof east"), Links: lab.Links("west-roof-east"), Fast: true,
		Controllers: []lab.Controller{{Name: "home", Router: "west"}, {Name: "abroad", Router: "east", Manual: true}},
	})
	roof, home, abroad := l.Node("roof"), l.Node("home"), l.Node("abroad")
	awaitLog(t, roof, found, 1)
	_, err := home.Run("olsdn", "pki", "revoke", "roof")
	labtest.Must(t, err)
	awaitLog(t, roof, "controller lost", 1)
	labtest.Must(t, abroad.Start())
	awaitLog(t, abroad, "is revoked", 1) // at once, or it ends the session as soon as the islands meet
}
