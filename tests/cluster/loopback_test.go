package cluster

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
)

// process is a real controller on a loopback address.
type process struct {
	*testing.T
	dir  string
	addr netip.AddrPort
	// web is its plain HTTP listener.
	web    netip.AddrPort
	router netip.Addr
	cmd    *exec.Cmd
}

func newCA(t *testing.T) *pki.CA {
	ca, err := pki.NewCA("test", time.Now())
	labtest.Must(t, err)
	return ca
}

func freePort(t *testing.T, addr netip.Addr) netip.AddrPort {
	l, err := net.Listen("tcp", netip.AddrPortFrom(addr, 0).String())
	labtest.Must(t, err)
	defer l.Close()
	return netip.MustParseAddrPort(l.Addr().String())
}

// startProcess believes the router given about the topology.
func startProcess(t *testing.T, ca *pki.CA, name string, addr, router netip.Addr) *process {
	p := &process{T: t, dir: t.TempDir(), router: router, addr: freePort(t, addr), web: freePort(t, addr.Next())}
	labtest.Must(t, ca.Issue(p.path("identity"), pki.Request{Role: pki.Controller, Name: name}, time.Now()))
	p.configure("")
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			log, _ := os.ReadFile(p.path("log")) // it may not have started
			t.Logf("==== %s\n%s", name, log[max(0, len(log)-4000):])
		}
	})
	p.start()
	p.awaitLeader()
	return p
}

// configure writes its file, with more keys of the controller section.
func (p *process) configure(more string) {
	labtest.Must(p, os.WriteFile(p.path("c.yaml"), fmt.Appendf(nil,
		"controller: {identity: identity, state: state, listen: '%v', router: %v, api: {socket: api, listen: '%v'}, %s}",
		p.addr, p.router, p.web, more), 0o600))
}

func (p *process) awaitLeader() {
	labtest.Eventually(p, labtest.Patience, func() error { _, err := p.try("cluster", "status"); return err })
}

func (p *process) restart() {
	p.kill()
	p.start()
	p.awaitLeader()
}

func (p *process) path(name string) string { return filepath.Join(p.dir, name) }

func (p *process) start() {
	log, err := os.OpenFile(p.path("log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	labtest.Must(p, err)
	defer log.Close()
	p.cmd = exec.Command(labtest.Program(p, "olsdn"), "controller", "-f", "c.yaml")
	p.cmd.Dir, p.cmd.Stderr = p.dir, log
	labtest.Must(p, p.cmd.Start())
}

func (p *process) kill() {
	if p.cmd != nil && p.cmd.Process != nil {
		_, _ = p.cmd.Process.Kill(), p.cmd.Wait() // it may be dead already
	}
}

// try runs an admin's command at this controller.
func (p *process) try(args ...string) (string, error) {
	cmd := exec.Command(labtest.Program(p, "olsdn"), append([]string{args[0], "--controller", "api"}, args[1:]...)...)
	cmd.Dir = p.dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("olsdn %v: %w: %s", args, err, output)
	}
	return string(output), err
}

func (p *process) run(args ...string) string {
	p.Helper()
	output, err := p.try(args...)
	labtest.Must(p, err)
	return output
}
