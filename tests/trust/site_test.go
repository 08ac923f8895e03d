package trust

import (
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/sdn/api"
)

// home is the router that a site's controller believes about the topology.
var home = netip.MustParseAddr("10.0.0.1")

// site is an admin's folder with a CA, and a controller on a loopback address of its own.
type site struct {
	*testing.T
	dir                 string
	agents, plain, rest string // where it listens
	kill                func()
}

func newSite(t *testing.T) *site {
	host := fmt.Sprintf("127.%d.%d.%d", 100+rand.N(100), rand.N(256), 1+rand.N(254))
	s := &site{T: t, dir: t.TempDir(), agents: host + ":6980", plain: host + ":6981", rest: host + ":6982"}
	s.do("olsdn pki init mesh")
	s.do("olsdn pki issue controller main")
	s.do("olsdn pki issue router home --address " + home.String())
	labtest.Must(t, os.WriteFile(s.path("c.yaml"), fmt.Appendf(nil,
		"controller: {identity: main, state: state, router: %v, listen: %q, api: {socket: api.sock, listen: %q, listen_tls: %q}}",
		home, s.agents, s.plain, s.rest), 0o600))
	s.start()
	return s
}

func (s *site) path(elem ...string) string { return filepath.Join(s.dir, filepath.Join(elem...)) }

func (s *site) command(line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.Command(labtest.Program(s.T, words[0]), words[1:]...)
	cmd.Dir = s.dir
	return cmd
}

func (s *site) start() {
	cmd := s.command("olsdn controller -f c.yaml")
	cmd.Stderr = s.Output()
	labtest.Must(s.T, cmd.Start())
	s.kill = func() { _, _ = cmd.Process.Kill(), cmd.Wait() } // it may be dead already
	s.Cleanup(s.kill)
	labtest.Eventually(s.T, patience, func() error { return s.command("olsdn pki list --ca none --controller api.sock").Run() })
}

// do returns what a command prints on its standard output.
func (s *site) do(line string) string {
	s.Helper()
	cmd := s.command(line)
	cmd.Stderr = s.Output()
	out, err := cmd.Output()
	if err != nil {
		s.Fatalf("%s: %v", line, err)
	}
	return strings.TrimSpace(string(out))
}

// pki runs a command of "olsdn pki" that asks the controller.
func (s *site) pki(line string) string {
	s.Helper()
	return s.do("olsdn pki " + line + " --controller api.sock")
}

func (s *site) fails(line, want string) {
	s.Helper()
	if out, err := s.command(line).CombinedOutput(); err == nil || !strings.Contains(string(out), want) {
		s.Errorf("%s: got %v and %q, want a failure with %q", line, err, out, want)
	}
}

// as shows the certificate of a folder, or none, and believes any server.
func (s *site) as(folder, protocol string) *tls.Config {
	cfg := &tls.Config{InsecureSkipVerify: true, NextProtos: []string{protocol}}
	if folder != "" {
		cert, err := tls.LoadX509KeyPair(s.path(folder, "identity.crt"), s.path(folder, "identity.key"))
		labtest.Must(s.T, err)
		cfg.Certificates = []tls.Certificate{cert}
	}
	return cfg
}

func (s *site) key(folder string) pki.KeyID {
	h, err := pki.ReadHolder(s.path(folder))
	labtest.Must(s.T, err)
	return h.Key
}

// greet opens a session as an agent does, and reports a mesh of that router and one neighbour.
func (s *site) greet(cfg *tls.Config, router netip.Addr, neighbour string) net.Conn {
	return s.open(cfg, api.Message{Hello: &api.Hello{Version: api.Version, Router: router}}, router, neighbour)
}

// open is greet with any first message.
func (s *site) open(cfg *tls.Config, first api.Message, router netip.Addr, neighbour string) net.Conn {
	raw, err := net.Dial("tcp", s.agents)
	labtest.Must(s.T, err)
	s.Cleanup(func() { raw.Close() })
	labtest.Must(s.T, raw.SetDeadline(time.Now().Add(patience)))
	conn, other := tls.Client(raw, cfg), netip.MustParseAddr(neighbour)
	var frames []byte
	for _, m := range []api.Message{
		first,
		{Topology: &api.Topology{Done: true, Routers: []api.Router{
			{Addr: router, Links: []api.Link{{To: other, Cost: 1024}}}, {Addr: other, Links: []api.Link{{To: router, Cost: 1024}}},
		}}},
		{Report: &api.Report{Done: true}},
	} {
		frames, err = api.AppendMessage(frames, m)
		labtest.Must(s.T, err)
	}
	go keepAlive(conn, frames)
	return conn
}

// keepAlive writes the first frames and then keepalives, until the connection ends.
func keepAlive(conn net.Conn, frames []byte) {
	for tick := time.Tick(time.Second); ; <-tick {
		if _, err := conn.Write(frames); err != nil {
			return
		}
		frames, _ = api.AppendMessage(nil, api.Message{}) // which cannot be too long
	}
}

// state reads until the controller has sent a router its whole state, or has hung up.
func state(conn net.Conn) (got []api.Message, err error) {
	for {
		m, err := api.ReadMessage(conn)
		if err != nil {
			return got, err
		}
		if m.Refusal == nil && m != (api.Message{}) {
			got = append(got, m)
		}
		if m.Update != nil && m.Update.Done {
			return got, nil
		}
	}
}

func (s *site) joins(folder string) net.Conn {
	s.Helper()
	conn := s.greet(s.as(folder, api.ALPN), home, "10.0.0.2")
	if _, err := state(conn); err != nil {
		s.Fatalf("%s does not get in: %v", folder, err)
	}
	return conn
}

func (s *site) getsNothing(cfg *tls.Config, who string) {
	s.Helper()
	if got, err := state(s.greet(cfg, home, "10.6.6.6")); len(got) > 0 || os.IsTimeout(err) {
		s.Errorf("%s got %d messages, and then %v", who, len(got), err)
	}
}
