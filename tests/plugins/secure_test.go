package plugins_test

import (
	"path/filepath"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

func secure(t *testing.T, library, key string) (conf, keyFile string) {
	keyFile = filepath.Join(t.TempDir(), "key")
	write(t, keyFile, key)
	return load(library, "Keyfile", keyFile), keyFile
}

func TestSecureAdmitsOnlyThoseWithTheKey(t *testing.T) {
	t.Parallel()
	library := labtest.OlsrdPlugin(t, "secure")
	right, _ := secure(t, library, "\x00\xffbinary\r\nkey-0123456789")
	wrong, _ := secure(t, library, "another key entirely")
	l := labtest.Start(t, lab.Scenario{
		Fast: true, Links: lab.Links("west-a-b-east a-stranger a-open west-intruder"),
		Routers: []lab.Router{
			{Name: "west", Kind: lab.Olsrd, Conf: right},
			{Name: "a", Conf: right},
			{Name: "b", Conf: right},
			{Name: "east", Kind: lab.Olsrd, Conf: right},
			{Name: "stranger", Kind: lab.Olsrd, Conf: wrong},
			{Name: "open", Kind: lab.Olsrd},
			{Name: "intruder", Conf: wrong},
		},
	})
	west, a, east := l.Node("west"), l.Node("a"), l.Node("east")
	eventually(t, func() error { return west.Reach(east.Addr) })
	for outsider, neighbour := range map[string]*lab.Node{"stranger": a, "open": a, "intruder": west} {
		packetsFrom(t, neighbour, l.Node(outsider), 6)
		if route, err := neighbour.RouteTo(l.Node(outsider).Addr); err == nil {
			t.Errorf("%s let %s in: %v", neighbour.Name, outsider, route)
		}
	}
	labtest.Must(t, contains(a.Log(), "not signed with our key"))

	// Each daemon must be able to open the handshake, and to answer it.
	for _, n := range []*lab.Node{a, west} {
		labtest.Must(t, n.Stop())
		waitRoute(t, east, west.Addr, false)
		labtest.Must(t, n.Start())
		eventually(t, func() error { return west.Reach(east.Addr) })
	}
}

func TestSecureKeyAtStartAndReload(t *testing.T) {
	eachFamily(t, func(t *testing.T, ipv6 bool) {
		const library, key = "olsrd_secure.so.0.6", "0123456789abcdef"
		confA, _ := secure(t, library, key)
		confB, keyB := secure(t, library, "short")
		l := labtest.Start(t, lab.Scenario{Fast: true, IPv6: ipv6, Links: lab.Links("a-b"), Routers: []lab.Router{
			{Name: "a", Conf: confA}, {Name: "b", Conf: confB, Manual: true},
		}})
		a, b := l.Node("a"), l.Node("b")

		labtest.Must(t, b.WriteConfig())
		out, err := b.Run(labtest.Program(t, "olsdn"), "check", b.ConfigPath())
		labtest.Must(t, err)
		labtest.Must(t, contains(out, "holds 5 bytes"))
		refused, err := b.Spawn("refused", labtest.Program(t, "olsdnd"), "-f", b.ConfigPath(), "-nofork")
		labtest.Must(t, err)
		if err := refused.Wait(labtest.Patience); err == nil || refused.Running() {
			t.Fatalf("with a short key the daemon must fail: %v", err)
		}
		labtest.Must(t, contains(refused.Log(), keyB))

		write(t, keyB, key)
		labtest.Must(t, b.Start())
		labtest.Converge(t, l)

		write(t, keyB, "tiny")
		labtest.Must(t, b.Signal(syscall.SIGHUP))
		eventually(t, func() error { return contains(b.Log(), "holds 4 bytes") })
		packetsFrom(t, a, b, 12)
		labtest.Must(t, l.Converged())

		write(t, keyB, "a new key, which a lacks")
		labtest.Must(t, b.Signal(syscall.SIGHUP))
		waitRoute(t, a, b.Addr, false)
	})
}
