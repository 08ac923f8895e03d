package meshfile

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

const (
	graph = `{"type": "NetworkGraph", "label": "Town",
"nodes": [{"id": "a", "label": "Café", "properties": {"gateway": true, "sdn": "soon"}},
  {"id": "b", "local_addresses": ["b2"], "properties": {"sdn": true}}],
"links": [{"source": "a", "target": "b", "cost": 2}, {"source": "b2", "target": "a", "cost": 1.5, "properties": {"rate": 5e6}},
  {"source": "b", "target": "c", "cost": 4194304}, {"source": "b", "target": "b2", "cost": 1}]}`
	edges = `"topology": [{"lastHopIP": "a", "destinationIP": "b", "linkQuality": 0.5, "neighborLinkQuality": 1, "tcEdgeCost": %v},
  {"lastHopIP": "b", "destinationIP": "a", "linkQuality": 0, "neighborLinkQuality": 0, "tcEdgeCost": 4194304}]`
	defaultRoute = `"hna": [{"gateway": "b", "destination": "0.0.0.0", "genmask": 0}, {"gateway": "a", "destination": "10.1.0.0", "genmask": 16}]`
)

var (
	town = &Mesh{"Town", []Router{{"a", "Café", true, false}, {"b", "", false, true}, {ID: "c"}}, []Link{{0, 1, 1.5, 5e6}}, false}
	pair = &Mesh{"", []Router{{ID: "a"}, {ID: "b", Gateway: true}}, []Link{{0, 1, 2, 0}}, false}

	layouts = map[string]*Mesh{
		graph: town,
		`{"type": "NetworkCollection", "collection": [{"type": "NetworkRoutes"}, ` + graph + `]}`:       town,
		fmt.Sprintf(`{`+edges+`, `+defaultRoute+`}`, 2):                                                 pair,
		fmt.Sprintf(`{`+edges+`, "config": {`+defaultRoute+`}}`, 2048):                                  pair,
		fmt.Sprintf(`{"data": [{`+edges+`}, {`+defaultRoute+`}]}`, 131070):                              pair,
		fmt.Sprintf(`{`+edges+`, "hna": [{"gateway": "b", "destination": "2000::", "genmask": 3}]}`, 2): pair,
	}
)

func TestLayouts(t *testing.T) {
	for text, want := range layouts {
		if got, err := Parse("f", text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\nread as %+v, %v", text, got, err)
		}
	}
}

func TestFileAsWindowsSavesIt(t *testing.T) {
	file := filepath.Join(t.TempDir(), "mesh.json")
	if err := os.WriteFile(file, []byte("\ufeff"+strings.ReplaceAll(graph, "\n", "\r\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(file); err != nil || !reflect.DeepEqual(got, town) {
		t.Errorf("read as %+v, %v", got, err)
	}
	if err := os.WriteFile(file, []byte(strings.ReplaceAll(graph, "é", "\xe9")), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(file); err != nil || !got.Guessed || got.Routers[0] != town.Routers[0] {
		t.Errorf("Latin-1 read as %+v, %v", got, err)
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	var many strings.Builder
	for i := range maxRouters {
		fmt.Fprintf(&many, `{"id": "%d"},`, i)
	}
	const head = `{"type": "NetworkGraph", `
	for text, want := range map[string]string{
		"digraph {}":                            "f: it does not start with",
		"{\n\n,":                                "f:3: not JSON",
		`{"links": []}`:                         "f: there is no topology",
		`{"type": "NetworkRoutes"}`:             `f: the type is "NetworkRoutes"`,
		head + `"links": []}`:                   "f: the mesh has no working link",
		head + "\n" + `"links": [{"cost":""}]}`: `f:2: "Cost" cannot be a JSON string`,
		head + `"links": [{"source": "a", "target": "b"}]}`:             "f: links[0]: it has no cost",
		head + `"links": [{"source": "a", "target": "b", "cost": -1}]}`: "f: links[0]: the cost is -1",
		head + `"nodes": [{}]}`:                                         "f: nodes[0]: a router has no id",
		head + `"nodes": [` + many.String() + `{"id": "x"}]}`:           "more than 8192 routers",
		strings.Repeat(`{"data":[`, 20000):                              "exceeded max depth",
	} {
		if _, err := Parse("f", text); err == nil || !strings.Contains(strings.ToLower(err.Error()), strings.ToLower(want)) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
}

func TestRealFiles(t *testing.T) {
	for name, want := range map[string][3]int{
		"samples/jsoninfo-0.6.8-all.json":         {2, 1, 1},
		"samples/jsoninfo-0.9.7-topology.json":    {36, 35, 0},
		"samples/netjson-0.9.7-networkgraph.json": {36, 35, 0},
		"topologies/freifunk-aachen.json":         {1231, 2139, 41},
	} {
		file := filepath.Join("../../../shared", name)
		if _, err := os.Stat(file); err != nil {
			t.Skipf("no outside data: %v", err)
		}
		m, err := Read(file)
		if err != nil {
			t.Fatal(err)
		}
		got := [3]int{len(m.Routers), len(m.Links), 0}
		for _, r := range m.Routers {
			if r.Gateway {
				got[2]++
			}
		}
		if got != want || m.Links[0].ETX > 10 {
			t.Errorf("%s has %v routers, links and gateways, want %v; the first link is %v", name, got, want, m.Links[0])
		}
	}
}

func TestRunningMesh(t *testing.T) {
	answer := fmt.Sprintf(`{`+edges+`, `+defaultRoute+`}`, 2)
	for reply, wantErr := range map[string]string{answer: "", "HTTP/1.1 200 OK\r\n\r\n" + answer: "", "": "accept parameter"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			defer listener.Close()
			if conn, err := listener.Accept(); err == nil {
				_, _ = bufio.NewReader(conn).ReadString('\n')
				_, _ = io.WriteString(conn, reply)
				conn.Close()
			}
		}()
		got, err := Ask(t.Context(), listener.Addr().String())
		if wantErr == "" && !reflect.DeepEqual(got, pair) || wantErr != "" && !strings.Contains(fmt.Sprint(err), wantErr) {
			t.Errorf("%q read as %+v, %v", reply, got, err)
		}
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/graph", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, graph) })
	server := httptest.NewServer(mux)
	defer server.Close()
	if got, err := Get(t.Context(), server.URL+"/graph"); !reflect.DeepEqual(got, town) {
		t.Errorf("read as %+v, %v", got, err)
	}
	if _, err := Get(t.Context(), server.URL+"/other"); !strings.Contains(fmt.Sprint(err), "404") {
		t.Errorf("a missing page gives %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for text := range layouts {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := Parse("f", text)
		if err != nil {
			return
		}
		for _, l := range m.Links {
			if l.A == l.B || max(l.A, l.B) >= len(m.Routers) || l.ETX <= 0 || l.ETX >= brokenETX || l.Rate < 0 {
				t.Fatalf("the link %+v is not sound", l)
			}
		}
	})
}
