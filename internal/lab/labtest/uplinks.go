package labtest

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
)

// ProbedGateways is the line near - old - mid - far. The ends are gateways that
// probe with these keys, and old runs olsrd if there is one. Each router but mid has a client,
// named as in "near-pc".
func ProbedGateways(t testing.TB, keys string) lab.Scenario {
	yaml := "gateway: {uplink: wan0, probe: {" + keys + "}}"
	sc := lab.Scenario{
		Links: lab.Links("near-old-mid-far"),
		Routers: []lab.Router{
			{Name: "near", Uplink: &lab.Uplink{}, YAML: yaml}, {Name: "far", Uplink: &lab.Uplink{}, YAML: yaml},
			{Name: "old", Kind: lab.Olsrd}, {Name: "mid"},
		},
		Clients: []lab.Client{{Name: "near-pc", Router: "near"}, {Name: "old-pc", Router: "old"}, {Name: "far-pc", Router: "far"}},
	}
	t.Log(sc.StandInForOlsrd())
	return sc
}

// AwaitGateway waits until a new connection of each client leaves by the
// gateway. The Internet host must serve downloads.
func AwaitGateway(t testing.TB, l *lab.Lab, gateway string, clients ...string) {
	t.Helper()
	server, want := lab.InternetAddr, l.Node(gateway).UplinkAddr()
	if l.Scenario.IPv6 {
		server = lab.InternetAddr6
	}
	for _, client := range clients {
		Eventually(t, Patience, func() error {
			ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
			defer cancel()
			d, err := l.Node(client).Download(ctx, server, 1)
			if err != nil {
				return fmt.Errorf("%s: %w", client, err)
			}
			if _ = d.Stop(); d.SeenAs != want {
				return fmt.Errorf("%s is seen as %v, not as %s", client, d.SeenAs, gateway)
			}
			return nil
		})
	}
}
