// Package flows tests leases, quotas and the OpenAPI document with the real programs.
package flows

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/client"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/sdn/api"
)

var (
	west, middle, east = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("10.0.0.3")
	laptop, server     = netip.MustParseAddr("192.168.1.2"), netip.MustParseAddr("192.168.3.2")
)

// controller is `olsdn controller` on loopback. The test plays the router west, and tells it of this mesh:
//
//	laptop - west --10 Mbit/s-- middle --5 Mbit/s-- east - server
type controller struct {
	t                *testing.T
	ca               *pki.CA
	dir, agents, url string
	process          *exec.Cmd
}

func freeAddress(t *testing.T, host netip.Addr) string {
	l, err := net.Listen("tcp", netip.AddrPortFrom(host, 0).String())
	labtest.Must(t, err)
	defer l.Close()
	return l.Addr().String()
}

// startController lets applications ask for the laptop's flows, though they call from loopback.
func startController(t *testing.T, number byte) *controller {
	ca, err := pki.NewCA("mesh", time.Now())
	labtest.Must(t, err)
	c := startMember(t, ca, number)
	change := api.QuotaChange{Networks: &[]netip.Prefix{netip.PrefixFrom(laptop, 24).Masked()}}
	labtest.Must(t, c.rest(pki.Admin, "root").Do(t.Context(), http.MethodPatch, "/v1/quotas/*", change, nil))
	return c
}

// startMember takes a loopback address of its own, so that no other test takes its ports while it restarts.
func startMember(t *testing.T, ca *pki.CA, number byte) *controller {
	c := &controller{t: t, ca: ca, dir: t.TempDir()}
	c.agents, c.url = freeAddress(t, netip.AddrFrom4([4]byte{127, 81, number, 1})), "https://"+freeAddress(t, netip.AddrFrom4([4]byte{127, 81, number, 2}))
	labtest.Must(t, os.WriteFile(filepath.Join(c.dir, "c.yaml"), fmt.Appendf(nil, `controller:
  identity: %q
  state: state
  listen: %q
  router: %v
  api: {socket: "", listen: "", listen_tls: %q}
  balance: {link_rate: 10Mbit, shared_airtime: false}
`, c.identity(pki.Controller, fmt.Sprint("c", number)), c.agents, west, strings.TrimPrefix(c.url, "https://")), 0o600))
	c.start()
	t.Cleanup(c.kill)
	return c
}

func (c *controller) identity(role pki.Role, name string) string {
	dir := c.t.TempDir()
	labtest.Must(c.t, c.ca.Issue(dir, pki.Request{Role: role, Name: name, Addrs: []netip.Addr{west}}, time.Now()))
	return dir
}

func (c *controller) start() {
	c.process = exec.Command(labtest.Program(c.t, "olsdn"), "controller", "-f", "c.yaml")
	c.process.Dir, c.process.Stderr = c.dir, c.t.Output()
	labtest.Must(c.t, c.process.Start())
	id, err := pki.Load(c.identity(pki.Router, "west"), pki.Router)
	labtest.Must(c.t, err)
	admin := c.rest(pki.Admin, "root")
	var conn net.Conn
	labtest.Eventually(c.t, labtest.Patience, func() error {
		if conn != nil && admin.Get(c.t.Context(), "/v1/topology", nil) == nil {
			return nil
		}
		if conn == nil || send(conn, api.Message{}) != nil {
			if conn, err = playRouter(c.agents, id); err != nil {
				return err
			}
		}
		return errors.New("the controller has no topology")
	})
}

func (c *controller) kill() {
	_ = c.process.Process.Kill()
	_ = c.process.Wait()
}

func send(conn net.Conn, messages ...api.Message) error {
	var frames []byte
	for _, m := range messages {
		frames, _ = api.AppendMessage(frames, m)
	}
	_, err := conn.Write(frames)
	return err
}

// playRouter keeps a session until the controller ends it.
func playRouter(address string, id *pki.Identity) (net.Conn, error) {
	conn, err := tls.Dial("tcp", address, id.ClientConfig(api.ALPN))
	if err != nil {
		return nil, err
	}
	err = send(conn,
		api.Message{Hello: &api.Hello{Version: 1, Router: west}},
		api.Message{Report: &api.Report{Done: true}},
		api.Message{Topology: &api.Topology{Done: true, Routers: []api.Router{
			{Addr: west, Links: []api.Link{{To: middle, Cost: 1024}}, Networks: []netip.Prefix{netip.PrefixFrom(laptop, 24).Masked()}},
			{Addr: middle, Links: []api.Link{{To: east, Cost: 2048}}},
			{Addr: east, Networks: []netip.Prefix{netip.PrefixFrom(server, 24).Masked()}},
		}}})
	go func() { _, _ = io.Copy(io.Discard, conn); conn.Close() }()
	go func() {
		for send(conn, api.Message{}) == nil {
			time.Sleep(200 * time.Millisecond)
		}
	}()
	return conn, err
}

func (c *controller) client(role pki.Role, name string) *client.Client {
	made, err := client.New(c.url, c.identity(role, name))
	labtest.Must(c.t, err)
	return made
}

func (c *controller) rest(role pki.Role, name string) *rest.Client {
	made, err := rest.NewClient(c.url, c.identity(role, name))
	labtest.Must(c.t, err)
	return made
}

// olsdn runs `olsdn flow`, and returns all that it says.
func (c *controller) olsdn(identity, line string) (string, error) {
	args := append([]string{"flow", "--controller", c.url, "--identity", identity}, strings.Fields(line)...)
	output, err := exec.Command(labtest.Program(c.t, "olsdn"), args...).CombinedOutput()
	return string(output), err
}

func wantRefusal(t *testing.T, err error, code rest.Code) client.Error {
	t.Helper()
	refusal, is := errors.AsType[*client.Error](err)
	if !is || refusal.Code != code {
		t.Fatalf("got %v, want a refusal with %s", err, code)
	}
	return *refusal
}

// mustShorten lets a flow expire before a slow controller has answered for it.
func mustShorten(t *testing.T, err error) {
	t.Helper()
	if err != nil && !strings.Contains(err.Error(), "there is no flow") {
		t.Fatal(err)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func udpTo(port uint16, rate uint64) client.Request {
	return client.Request{Src: laptop, Dst: server, Proto: "udp", DstPort: port, Rate: rate, DurationSeconds: 3600}
}

func add(t *testing.T, c *client.Client, r client.Request) client.Flow {
	t.Helper()
	flow, err := c.Add(t.Context(), r)
	labtest.Must(t, err)
	return flow
}
