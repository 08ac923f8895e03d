package builtin

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/config"
)

// These tests hold the cases that a quiet mesh does not show. tests/dropin
// compares the rest with olsrd itself.

func wantAll(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

func TestBrokenAndOneWayLinks(t *testing.T) {
	want := "Table: Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost\tVTime\n" +
		"10.0.0.2\t10.0.0.1\t0.497\t1.000\t2.008\t0.000\n" +
		"10.0.0.1\t10.0.0.2\t1.000\t0.497\t2.008\t12.345\n" +
		"10.0.0.3\t10.0.0.2\t0.000\t0.000\tINFINITE\t12.345\n" +
		"10.0.0.2\t10.0.0.3\t0.000\t0.000\tINFINITE\t12.345\n\n"
	if got := start(t, "txtinfo", "vtime", "true").ask("/top\n"); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	wantAll(t, start(t, "jsoninfo").ask("/topology\n"), `"lastHopIP": "10.0.0.3","pathCost": 4294967295.000000`)
	wantAll(t, start(t, "netjson").ask("/NetworkGraph\n"),
		`{"id": "10.0.0.2","local_addresses": ["10.1.0.2"]},{"id": "10.0.0.3"},{"id": "10.0.0.4"}]`,
		`"target": "10.0.0.3","cost": 4194304.000000,"cost_text": "INFINITE"`)
}

func TestGatewaysShowTheChoice(t *testing.T) {
	wantAll(t, start(t, "jsoninfo").ask("/gateways\n"),
		`"ipv4": [{"selected": true,"selectable": true,"originator": "10.0.0.2","prefix": "0.0.0.0","prefixLen": 0,"uplink": 100,`,
		`"pathcost": 2.007812,"hops": 1}],"ipv6": []`)
	rows := strings.Split(start(t, "txtinfo").ask("/gat\n"), "\n")
	if got := strings.Join(strings.Fields(rows[2]), " "); got != "s- 10.0.0.2 2.008 1 100 1000 ipv4(n) - -" || rows[3] != "" {
		t.Errorf("got %q", rows)
	}
}

func TestCountersAreOnlyGivenOnRequest(t *testing.T) {
	r := start(t, "jsoninfo")
	wantAll(t, r.ask("/counters\n"), `"counters": {"packetsIn": 8589934592,`)
	if strings.Contains(r.ask("/all\n")+r.ask("\n"), "counters") {
		t.Error("olsrd's own requests show the counters")
	}
}

func TestLuCIsLineFilterLeavesValidJSON(t *testing.T) {
	var kept string
	for line := range strings.Lines(start(t, "jsoninfo", "pretty", "true").ask("/all\n")) {
		if strings.ContainsAny(line[:1], "{} ") {
			kept += line
		}
	}
	if !json.Valid([]byte(kept)) {
		t.Errorf("not JSON:\n%s", kept)
	}
}

func TestUUIDFileAsEditorsSaveIt(t *testing.T) {
	for _, content := range []string{"ab-12", "ab-12\nmore\n", "\ufeffab-12\r\n", "\n ab-12 \n", "\xff\xfea\x00b\x00-\x001\x002\x00"} {
		path := filepath.Join(t.TempDir(), "uuid")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		wantAll(t, start(t, "jsoninfo", "uuidfile", path).ask("/hna\n"), `"uuid": "ab-12","hna"`)
	}
}

func TestTextStaysText(t *testing.T) {
	const name = "<script>\"\\\n\xff"
	run := func(plugin string, pairs ...string) *router {
		r := newRouter(t, false)
		r.settings.Interfaces = []config.Interface{r.settings.NewInterface(name)}
		return r.run(plugin, pairs...)
	}
	var got struct{ Interfaces []struct{ Name string } }
	if err := json.Unmarshal([]byte(run("jsoninfo").ask("/all\n")), &got); err != nil || got.Interfaces[0].Name != strings.ToValidUTF8(name, "\ufffd") {
		t.Errorf("jsoninfo: got %q, %v", got, err)
	}
	wantAll(t, run("txtinfo").ask("/con\n"), "Interface \"<script>?\\?\ufffd\"\n")
	_, page := parseHTTP(t, run("httpinfo", "host", "127.0.0.1").ask("GET /all HTTP/1.1\r\n\r\n"))
	if wantAll(t, page, "&lt;script&gt;"); strings.Contains(page, "<script") {
		t.Error("the page holds a script")
	}
}

func TestStatusPage(t *testing.T) {
	r := start(t, "httpinfo", "Net", "127.0.0.0 255.255.255.254", "Host", "127.0.0.3")
	for path, want := range map[string]string{
		"/":          "<td>10.0.0.2</td><td>up</td><td>2.008</td><td>50%</td><td>100%</td><td>wlan0</td>",
		"/routes?x":  "<td>10.0.0.2/32</td>",
		"/nodes":     "<td>10.1.0.2</td>",
		"/sgw":       "<td>10.0.0.2</td><td>yes</td>",
		"/cfgfile":   "\nMainIp 10.0.0.1\n",
		"/../passwd": "404 Not Found",
	} {
		_, body := parseHTTP(t, r.ask("GET "+path+" HTTP/1.1\r\n\r\n"))
		wantAll(t, body, want)
	}
	wantAll(t, r.askFrom("127.0.0.3", "GET / HTTP/1.0\r\n\r\n"), "200 OK")
	wantAll(t, r.ask("POST / HTTP/1.1\r\n\r\n"), "400 Bad Request")
	if got := r.askFrom("127.0.0.2", "GET / HTTP/1.0\r\n\r\n"); got != "" {
		t.Errorf("a stranger got %q", got)
	}
}

func readGraph(t *testing.T, from *bufio.Reader) string {
	t.Helper()
	graph, err := from.ReadString('}')
	if err != nil {
		t.Fatalf("after %q: %v", graph, err)
	}
	return graph
}

func TestDotDrawFollowsChanges(t *testing.T) {
	r := start(t, "dot_draw")
	conn := r.dial("")
	_ = conn.CloseWrite() // as nc does with no input
	graphs := bufio.NewReader(conn)
	wantAll(t, readGraph(t, graphs), "digraph topology\n{\n\"10.0.0.1\" -> \"10.0.0.2\"[label=\"2.008\", style=solid];\n")
	r.tables.Store(bigMesh(5))
	r.changes <- struct{}{}
	wantAll(t, readGraph(t, graphs), `"10.1.0.4" -> "10.1.0.0"[label="1.000"];`)
	if got := r.askFrom("127.0.0.2", ""); got != "" {
		t.Errorf("a stranger got %q", got)
	}
}

func TestDotDrawClientsThatLeftAQuietMeshMakeRoom(t *testing.T) {
	r := start(t, "dot_draw")
	for range 12 {
		conn := r.dial("")
		readGraph(t, bufio.NewReader(conn))
		conn.Close()
	}
}

func BenchmarkAllOfABigMesh(b *testing.B) {
	for _, name := range []string{"jsoninfo", "txtinfo"} {
		b.Run(name, func(b *testing.B) {
			r := start(b, name)
			r.tables.Store(bigMesh(1231))
			b.ReportAllocs()
			for b.Loop() {
				conn := r.dial("")
				fmt.Fprint(conn, "GET /all HTTP/1.1\r\n\r\n")
				n, _ := io.Copy(io.Discard, conn)
				b.SetBytes(n)
				conn.Close()
			}
		})
	}
}
