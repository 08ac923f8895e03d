package migrate

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// A router without the plugin reads signed packets, and so lists the roof as its
// neighbour. olsrd ignores it, and the takeover must not let it in.
func TestSecureMeshStaysClosed(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	labtest.Must(t, os.WriteFile(key, []byte("0123456789abcdef"), 0o600))
	sc := line()
	for i := range sc.Routers {
		sc.Routers[i].Conf = fmt.Sprintf("LoadPlugin %q {\nPlParam \"Keyfile\" %q\n}\n", labtest.OlsrdPlugin(t, "secure"), key)
	}
	sc.Routers = append(sc.Routers, lab.Router{Name: "keyless", Kind: lab.Olsrd})
	sc.Links = append(sc.Links, lab.Links("keyless-roof")...)
	r := newRoof(t, sc, respawned)
	r.boot()
	lostNothing := r.pingThrough()
	r.migrate(0, "and 0 differ", "--listen", "12s")
	keyless := r.lab.Node("keyless")
	for from, to := range map[*lab.Node]*lab.Node{r.Node: keyless, keyless: r.Node} {
		if route, err := from.RouteTo(to.Addr); err == nil {
			t.Errorf("the router without a key was let in: %s has %v", from.Name, route)
		}
	}
	r.migrate(0, "Confirmed", "confirm")
	r.onOlsdnd()
	lostNothing()
	r.migrate(0, "olsrd runs again", "rollback")
	r.backOnOlsrd()
}
