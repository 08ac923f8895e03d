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
	r := newRow(t, healing, "silent uplink to new connections through another gateway, among olsrd", "s", worstAtMost(3))
	contest(t, []contestant{olsdnd}, runs{ours: 6}, func(t *testing.T, c contestant, _ int) {
		l := labtest.Start(t, labtest.ProbedGateways(t, "targets: "+lab.InternetAddr.String()))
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
