package main

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
)

func runLine(ctx context.Context, t *testing.T, line string) error {
	cmd := rootCommand()
	cmd.SetArgs(strings.Fields(line))
	cmd.SetOut(t.Output())
	cmd.SetErr(t.Output())
	return cmd.ExecuteContext(ctx)
}

// makeIdentities follows the manual, in a new working directory.
func makeIdentities(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, line := range []string{
		"pki init mesh", "pki issue controller main", "pki issue router both --address 127.0.0.1,192.0.2.1",
	} {
		labtest.Must(t, runLine(t.Context(), t, line))
	}
}

func TestControllerBelievesOnlyTheRouterOnItsHost(t *testing.T) {
	makeIdentities(t)
	free, err := net.Listen("tcp", "127.0.0.77:0")
	labtest.Must(t, err)
	free.Close()
	labtest.Must(t, os.WriteFile("c.yaml", []byte("controller: {identity: main, state: state, api: {socket: api.sock, listen: ''}, listen: '"+free.Addr().String()+"'}"), 0o600))
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- runLine(ctx, t, "controller -f c.yaml") }()
	defer func() {
		stop()
		labtest.Must(t, <-ended)
	}()

	id, err := pki.Load("both", pki.Router)
	labtest.Must(t, err)
	for router, want := range map[string]bool{"127.0.0.1": true, "192.0.2.1": false} {
		var conn net.Conn
		labtest.Eventually(t, labtest.Patience, func() error {
			conn, err = tls.Dial("tcp", free.Addr().String(), id.ClientConfig(api.ALPN))
			return err
		})
		defer conn.Close()
		hello, _ := api.AppendMessage(nil, api.Message{Hello: &api.Hello{Version: 1, Router: netip.MustParseAddr(router)}})
		_, err = conn.Write(hello)
		labtest.Must(t, err)
		if m, err := api.ReadMessage(conn); err != nil || m.Welcome == nil || m.Welcome.WantTopology != want {
			t.Errorf("%s got %+v, %v", router, m.Welcome, err)
		}
	}
}

// The unit makes all other folders read-only.
func TestUnitLetsTheControllerMakeItsSocket(t *testing.T) {
	unit, err := os.ReadFile("../../configs/olsdn-controller.service")
	labtest.Must(t, err)
	want := "\nRuntimeDirectory=" + strings.TrimPrefix(filepath.Dir(config.DefaultAPISocket), "/run/") + "\n"
	if !strings.Contains(string(unit), want) {
		t.Errorf("the unit lacks %q", want)
	}
}

func TestControllerAndPKINameAMistake(t *testing.T) {
	makeIdentities(t)
	for _, c := range []struct{ line, settings, want string }{
		{"pki init again", "", "ca.key already exists"},
		{"pki issue router r", "", "must name its OLSR main address"},
		{"pki issue router r --address 10.0.0", "", `"10.0.0" is not an IP address`},
		{"pki issue owner r", "", `unknown role "owner"`},
		{"controller -f c.yaml", "api: {listen: '0.0.0.0:6981'}", "0.0.0.0 is not a loopback"},
		{"pki issue controller r --ca nowhere", "", "olsdn pki init"},
		{"controller -f c.yaml", "identity: both", `has the role "router", not "controller"`},
		{"controller -f c.yaml", "listen: localhost", "c.yaml:2: controller.listen"},
		{"controller -f c.yaml", "gateway_policy: fastest", "c.yaml:2: controller.gateway_policy"},
	} {
		labtest.Must(t, os.WriteFile("c.yaml", []byte("controller:\n  "+c.settings), 0o600))
		if err := runLine(t.Context(), t, c.line); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %s: got %v, want %q", c.line, c.settings, err, c.want)
		}
	}
}
