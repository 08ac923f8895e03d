package migrate

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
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
	sc.Routers[1].Conf += labtest.JSONInfoConf(t, lab.Olsrd, false)
	sc.Routers = append(sc.Routers, lab.Router{Name: "keyless", Kind: lab.Olsrd})
	sc.Links = append(sc.Links, lab.Links("keyless-roof")...)
	r := newRoof(t, sc, respawned)
	r.boot()
	lostNothing := r.pingThrough()
	r.takeOver()
	conn, err := r.Dial("tcp", "127.0.0.1:9090")
	labtest.Must(t, err)
	defer conn.Close()
	fmt.Fprintln(conn, "/links")
	links, _ := io.ReadAll(conn)
	for n, want := range map[*lab.Node]bool{r.left: true, r.lab.Node("keyless"): false} {
		if strings.Contains(string(links), `"`+n.Addr.String()+`"`) != want {
			t.Errorf("want a link to %s: %v; got %s", n.Name, want, links)
		}
	}
	r.migrate(0, "Confirmed", "confirm")
	r.onOlsdnd()
	lostNothing()
}
