package dropin

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// bothFamilies opens jsoninfo to everyone, on the same port for IPv4 and IPv6.
const bothFamilies = `
olsr:
  interfaces: [wlan0]
  willingness: %d
  plugins: {jsoninfo: {accept: 0.0.0.0}}
olsr6:
  interfaces: [wlan0]
  plugins: {jsoninfo: {accept: "::"}, txtinfo: {accept: "::"}}
`

// LuCI asks 127.0.0.1 and ::1 on one port, with nc, and expects a family from each.
func TestEachFamilyAnswersOnItsOwnAddress(t *testing.T) {
	t.Parallel()
	labtest.Program(t, "nc")
	mesh := labtest.Start(t, lab.Scenario{IPv6: true, Routers: []lab.Router{{Name: "a", WholeYAML: fmt.Sprintf(bothFamilies, 3)}}})
	a := mesh.Node("a")
	expect := func(command, want string) {
		t.Helper()
		labtest.Eventually(t, labtest.Patience, func() error {
			got, err := a.Sh(command)
			if err == nil && !strings.Contains(got, want) {
				err = fmt.Errorf("%s: no %q in %s", command, want, got)
			}
			return err
		})
	}
	expectBoth := func() {
		t.Helper()
		// No IPv4 plugin has this port, so the IPv6 one takes it.
		expect("echo /int | nc 127.0.0.1 2006", "fd00::1")
		expect("printf /config | nc 127.0.0.1 9090", `"mainIp": "10.0.0.1"`)
		expect("printf /config | nc ::1 9090", `"mainIp": "fd00::1"`)
	}
	expectBoth()

	a.Router.WholeYAML = fmt.Sprintf(bothFamilies, 6)
	labtest.Must(t, a.WriteConfig())
	labtest.Must(t, a.Signal(syscall.SIGHUP))
	expect("echo /config | nc 127.0.0.1 9090", `"willingness": 6`)
	expectBoth()
}
