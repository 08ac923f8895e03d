//go:build bench

package bench

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func TestSilentUplink(t *testing.T) {
	const title = "silent uplink to new connections through another gateway"
	together(t, map[string]func(*testing.T){
		"all":   func(t *testing.T) { silentUplink(t, title, lab.OLSR) },
		"olsrd": func(t *testing.T) { silentUplink(t, title+", olsrd on the way", lab.Olsrd) },
	})
}

func silentUplink(t *testing.T, title string, neighbour lab.Kind) {
	r := newRow(t, healing, title, "s", worstAtMost(3))
	contest(t, []contestant{olsdnd}, runs{ours: 6}, func(t *testing.T, c contestant, _ int) {
		sc := labtest.ProbedGateways(t, "targets: "+lab.InternetAddr.String())
		sc.Routers[2].Kind = neighbour
		l := labtest.Start(t, sc)
		must(t, l.Node(lab.Internet).ServeDownloads())
		labtest.Converge(t, l)
		labtest.AwaitGateway(t, l, "near", "near-pc", "old-pc")
		time.Sleep(5*time.Second + rand.N(time.Second)) // past the next HNAs, and anywhere between two probes
		must(t, l.Node("near").CutUplink(true))
		cut := time.Now()
		labtest.AwaitGateway(t, l, "far", "near-pc", "old-pc")
		r.add(c, time.Since(cut).Seconds())
	})
}
