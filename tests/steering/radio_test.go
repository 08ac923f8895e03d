package steering

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// The flow is light, and OLSR sees nothing wrong with its links.
// Only the radio knows that others have taken the channel.
func TestRadioReadingsMoveAFlow(t *testing.T) {
	sc, err := lab.Load("../../configs/lab/two-paths.yaml")
	labtest.Must(t, err)
	t.Log(sc.StandInForOlsrd())
	sc.Routers[0].YAML = "sdn: {radio_readings: '{dir}/radios'}"
	sc.Controllers[0].YAML = "controller: {balance: {link_rate: 50Mbit, shared_airtime: false}}"
	m := twoPaths{labtest.Start(t, sc)}
	labtest.Converge(t, m.Lab)
	supply := func(short string) {
		file := filepath.Join(m.Node("west").Dir, "radios")
		text := "version 1\n" + m.Node("up").Addr.String() + " 72.2 1 0.1\n" + m.Node("short").Addr.String() + " " + short
		labtest.Must(t, os.WriteFile(file+".new", []byte(text), 0o600))
		labtest.Must(t, os.Rename(file+".new", file))
	}
	m.awaitLog(t, "router joined", 3)
	labtest.Eventually(t, time.Minute, func() error { return m.Node("client1").Reach(m.Node("server").Addr) })
	supply("57.8 0.9 0.27")
	m.stream(t, "client1", 500_000, 400)
	m.awaitCarrier(t, "short")

	supply("57.8 0.8 0.95")
	m.awaitLog(t, "a flow leaves a busy link", 1)
	m.awaitCarrier(t, "down")

	supply("57.8 0.9 0.27")
	m.awaitLog(t, "a flow returns", 1)
	m.awaitCarrier(t, "short")
}
