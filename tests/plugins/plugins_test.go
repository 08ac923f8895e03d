// Package plugins_test runs the plugins that act in network namespaces, beside
// olsrd's own where they share a wire format or a file.
package plugins_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// load returns a LoadPlugin block, from keys and values in turn.
func load(library string, params ...string) string {
	block := fmt.Sprintf("LoadPlugin %q {\n", library)
	for i := 0; i < len(params); i += 2 {
		block += fmt.Sprintf("PlParam \"%s\" \"%s\"\n", params[i], params[i+1])
	}
	return block + "}\n"
}

func eventually(t *testing.T, condition func() error) {
	t.Helper()
	labtest.Eventually(t, labtest.Patience, condition)
}

func eachFamily(t *testing.T, test func(t *testing.T, ipv6 bool)) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, ipv6)
		})
	}
}

func read(n *lab.Node, name string) string {
	content, _ := os.ReadFile(filepath.Join(n.Dir, name))
	return string(content)
}

func write(t *testing.T, path, content string) {
	t.Helper()
	labtest.Must(t, os.WriteFile(path, []byte(content), 0o600))
}

func contains(text string, parts ...string) error {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return fmt.Errorf("no %q in:\n%s", part, text)
		}
	}
	return nil
}

// waitFor waits until a file in the node's folder holds every part.
func waitFor(t *testing.T, n *lab.Node, name string, parts ...string) {
	t.Helper()
	eventually(t, func() error { return contains(read(n, name), parts...) })
}

// waitRoute waits until n has a route to addr, or has none.
func waitRoute(t *testing.T, n *lab.Node, addr netip.Addr, want bool) {
	t.Helper()
	eventually(t, func() error {
		if route, err := n.RouteTo(addr); (err == nil) != want {
			return fmt.Errorf("%s to %v: want a route: %v; got %v", n.Name, addr, want, route)
		}
		return nil
	})
}

// packetsFrom waits until n has heard count more OLSR packets of another
// router. It is how a test gives something that must not happen its chance.
func packetsFrom(t *testing.T, n, from *lab.Node, count int) {
	t.Helper()
	capture, err := n.Capture("wlan0")
	labtest.Must(t, err)
	defer capture.Stop()
	eventually(t, func() error {
		heard := 0
		for _, packet := range capture.Packets() {
			if udp, ok := packet.UDP(); ok && udp.Src.Addr() == from.Addr {
				heard++
			}
		}
		if heard < count {
			return fmt.Errorf("%s has heard %d packets of %s", n.Name, heard, from.Name)
		}
		return nil
	})
}
