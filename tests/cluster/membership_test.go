package cluster

import (
	"context"
	"crypto/tls"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/pki"
	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/store"
)

func startPair(t *testing.T, ca *pki.CA, subnet byte) (a, b *process) {
	first, second := netip.AddrFrom4([4]byte{127, subnet, 1, 1}), netip.AddrFrom4([4]byte{127, subnet, 2, 1})
	return startProcess(t, ca, "a", first, first), startProcess(t, ca, "b", second, second)
}

func TestOnlyAnIssuerCanBeAMember(t *testing.T) {
	t.Parallel()
	ca := newCA(t)
	a, b := startPair(t, ca, 75)
	labtest.Must(t, os.RemoveAll(b.path("identity")))
	labtest.Must(t, ca.Issue(b.path("identity"), pki.Request{Role: pki.Controller, Name: "roof", NoIssuer: true}, time.Now()))
	b.restart()
	b.refuses("olsdn pki renew --issuer", "cluster", "join", a.addr.String())
	a.refuses(`"roof" is no issuer`, "cluster", "join", b.addr.String())

	// The member's own check holds too, also against another's issuer certificate.
	pair := func(p *process, file string) tls.Certificate {
		cert, err := tls.LoadX509KeyPair(p.path(filepath.Join("identity", file)), p.path("identity/identity.key"))
		labtest.Must(t, err)
		return cert
	}
	alone, borrowed := pair(b, "identity.crt"), pair(b, "identity.crt")
	borrowed.Certificate = append(borrowed.Certificate, pair(a, "issuer.crt").Certificate...)
	for _, protocol := range []string{store.ALPN, rest.ForwardALPN} {
		for _, cert := range []tls.Certificate{alone, borrowed} {
			conn, err := tls.Dial("tcp", a.addr.String(),
				&tls.Config{InsecureSkipVerify: true, NextProtos: []string{protocol}, Certificates: []tls.Certificate{cert}})
			labtest.Must(t, err)
			labtest.Must(t, conn.SetDeadline(time.Now().Add(labtest.Patience)))
			_, err = io.ReadAll(conn)
			conn.Close()
			wantError(t, err, "bad certificate")
		}
	}

	_, err := ca.Renew(b.path("identity"), true, time.Now())
	labtest.Must(t, err)
	b.restart()
	b.run("cluster", "join", a.addr.String())
}

func TestAStandbyIsNoMember(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, newCA(t), 74)
	b.configure("standby: true")
	b.restart()
	b.refuses("a stand-by cannot be a member", "cluster", "join", a.addr.String())
	a.refuses("a stand-by cannot be a member", "cluster", "join", b.addr.String())

	b.configure("")
	b.restart()
	b.run("cluster", "join", a.addr.String())
	b.kill()
	b.configure("standby: true")
	ctx, stop := context.WithTimeout(t.Context(), labtest.Patience)
	defer stop()
	cmd := exec.CommandContext(ctx, labtest.Program(t, "olsdn"), "controller", "-f", "c.yaml")
	cmd.Dir = b.dir
	if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), "olsdn cluster leave") {
		t.Errorf("a member that is made a stand-by ends with %v: %s", err, output)
	}
}
