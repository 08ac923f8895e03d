// Package islands runs several controllers in one mesh.
package islands

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/sdn/controller"
)

// inTurn makes every other flow take the farther gateway, which OLSR never would.
const inTurn = "gateway_policy: round-robin"

func sdnRouter(name string, uplink *lab.Uplink) lab.Router {
	return lab.Router{Name: name, Kind: lab.SDN, Uplink: uplink, YAML: "sdn: {roam_after: 1500ms}"}
}

func start(t *testing.T, sc lab.Scenario) *lab.Lab {
	t.Parallel()
	sc.Fast, sc.Clients = true, []lab.Client{{Name: "laptop", Router: "home"}}
	sc.StandInForOlsrd()
	l := labtest.Start(t, sc)
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	labtest.Converge(t, l)
	return l
}

func olsdn(t *testing.T, l *lab.Lab, at string, args ...string) string {
	t.Helper()
	output, err := l.Node(at).Run("olsdn", args...)
	labtest.Must(t, err)
	return output
}

// awaitIsland waits until a controller is in a state, with exactly these routers.
func awaitIsland(t *testing.T, l *lab.Lab, name, state string, routers ...string) {
	t.Helper()
	var want []netip.Addr
	for _, r := range routers {
		want = append(want, l.Node(r).Addr)
	}
	slices.SortFunc(want, netip.Addr.Compare)
	labtest.Eventually(t, labtest.Patience, func() error {
		text, err := l.Node(name).Run("olsdn", "islands", "--json")
		if err != nil {
			return err
		}
		var list controller.IslandList
		labtest.Must(t, json.Unmarshal([]byte(text), &list))
		if list.Self.State != state || !slices.Equal(list.Self.Routers, want) {
			time.Sleep(200 * time.Millisecond) // each look starts a program
			return fmt.Errorf("%s is %s with %v, want %s with %v", name, list.Self.State, list.Self.Routers, state, want)
		}
		return nil
	})
}

// stream is a TCP connection to the Internet host, which NAT breaks if it changes gateway.
type stream struct{ *lab.Download }

// openBy opens connections from the laptop until one leaves by the gateway.
func openBy(t *testing.T, l *lab.Lab, gateway string) (s stream) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		d, err := l.Node("laptop").Download(ctx, lab.InternetAddr, lab.Endless)
		if err != nil {
			return err
		}
		if s.Download = d; d.SeenAs != l.Node(gateway).UplinkAddr() {
			_ = d.Stop()
			return fmt.Errorf("a flow left by %v, not by %s", d.SeenAs, gateway)
		}
		return nil
	})
	return s
}

// flows waits for more than any buffer holds, so acknowledgements must have come through.
func (s stream) flows(t *testing.T) {
	t.Helper()
	want := s.Received() + 256<<10
	labtest.Eventually(t, labtest.Patience, func() error {
		if got := s.Received(); got < want {
			return fmt.Errorf("the download stands at %d bytes: %w", got, s.Wait(0))
		}
		return nil
	})
}

func slow() *lab.Uplink { return &lab.Uplink{Rate: 2_000_000} }

// The laptop's flow leaves by the other island's gateway, across a legacy router.
// Either controller dies in turn, and its routers join the other.
func TestFlowCrossesIslandsAndOutlivesAController(t *testing.T) {
	l := start(t, lab.Scenario{
		Routers: []lab.Router{sdnRouter("home", nil), sdnRouter("near", slow()), {Name: "old", Kind: lab.Olsrd}, sdnRouter("far", slow())},
		Links:   lab.Links("home-near-old-far"),
		Controllers: []lab.Controller{
			{Name: "west", Router: "home", YAML: "controller: {" + inTurn + "}"},
			{Name: "east", Router: "far", YAML: "controller: {" + inTurn + "}"},
		},
	})
	apart := func() {
		awaitIsland(t, l, "west", "steering", "home", "near")
		awaitIsland(t, l, "east", "steering", "far")
	}
	apart()
	across := openBy(t, l, "far")
	across.flows(t)
	table := olsdn(t, l, "west", "islands")
	if want := l.Node("east").Addr.String() + " steering 1"; !strings.Contains(strings.Join(strings.Fields(table), " "), want) {
		t.Errorf("olsdn islands lacks %q:\n%s", want, table)
	}

	for _, turn := range [][2]string{{"east", "west"}, {"west", "east"}} {
		lost, left := turn[0], turn[1]
		labtest.Must(t, l.Node(lost).Signal(syscall.SIGKILL))
		awaitIsland(t, l, left, "steering", "home", "near", "far")
		labtest.Must(t, openBy(t, l, "far").Stop())
		across.flows(t)
		if lost == "east" {
			labtest.Must(t, l.Node(lost).Start())
			apart()
			across.flows(t)
		}
	}
	labtest.Must(t, across.Stop())
}

// The controller is beyond a link that breaks. The routers on this side have two stand-bys.
func TestStandbySteersAPartitionUntilItMerges(t *testing.T) {
	const standby = "controller: {standby: true, standby_wait: 2s}"
	l := start(t, lab.Scenario{
		Routers: []lab.Router{sdnRouter("home", nil), sdnRouter("near", slow()), sdnRouter("far", slow()), sdnRouter("hill", nil)},
		Links:   lab.Links("hill-home-near-far"),
		Controllers: []lab.Controller{
			{Name: "main", Router: "hill"},
			{Name: "one", Router: "home", YAML: standby},
			{Name: "two", Router: "far", YAML: standby},
		},
	})
	whole := func() {
		awaitIsland(t, l, "main", "steering", "home", "near", "far", "hill")
		awaitIsland(t, l, "one", "standing-by")
		awaitIsland(t, l, "two", "standing-by")
	}
	whole()
	olsdn(t, l, "main", "policy", "set", "gateway", "round-robin")
	for _, name := range []string{"one", "two"} {
		labtest.Eventually(t, labtest.Patience, func() error {
			if shown := olsdn(t, l, name, "policy", "show"); !regexp.MustCompile(`gateway +round-robin`).MatchString(shown) {
				time.Sleep(200 * time.Millisecond) // each look starts a program
				return fmt.Errorf("%s has not copied the policy:\n%s", name, shown)
			}
			return nil
		})
	}
	before := openBy(t, l, "far")

	labtest.Must(t, l.Cut("hill", "home"))
	var elected, other string
	labtest.Eventually(t, labtest.Patience, func() error {
		for _, pair := range [][2]string{{"one", "two"}, {"two", "one"}} {
			if table, _ := l.Node(pair[0]).Run("olsdn", "islands"); strings.Contains(strings.Join(strings.Fields(table), " "), "(this one) standing-in 3") {
				elected, other = pair[0], pair[1]
				return nil
			}
		}
		time.Sleep(500 * time.Millisecond) // each look starts two programs
		return fmt.Errorf("no stand-by has all three routers")
	})
	awaitIsland(t, l, other, "standing-by")
	if _, err := l.Node(elected).Run("olsdn", "policy", "set", "gateway", "nearest"); !strings.Contains(fmt.Sprint(err), "Nothing was changed") {
		t.Errorf("a change that the merge would undo gets %v", err)
	}
	during := openBy(t, l, "far")
	before.flows(t)
	t.Logf("%s stood in", elected)

	labtest.Must(t, l.Restore("hill", "home"))
	whole()
	for _, s := range []stream{before, during} {
		s.flows(t)
		labtest.Must(t, s.Stop())
	}
}
