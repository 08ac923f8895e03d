package dashboard_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/olsdn/olsdn/internal/config"
	"github.com/olsdn/olsdn/internal/demo"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

const password = "up on the roof"

// relay returns the URL on this host of what a node serves.
func relay(t *testing.T, n *lab.Node, address string) string {
	t.Helper()
	listener, err := (&net.ListenConfig{}).Listen(t.Context(), "tcp", "127.0.0.1:0")
	labtest.Must(t, err)
	go demo.Relay(t.Context(), listener, n, address)
	return fmt.Sprintf("http://%v/", listener.Addr())
}

// startVillage runs the demo's mesh, but that the bakery is olsrd, announces
// no position, and is called <script> by a hosts file.
func startVillage(t *testing.T) (l *lab.Lab, hosts string) {
	t.Helper()
	labtest.Program(t, "chromium")
	sc, err := demo.Village()
	labtest.Must(t, err)
	i := slices.IndexFunc(sc.Routers, func(r lab.Router) bool { return r.Name == "bakery" })
	sc.Routers[i].Kind, _ = demo.LegacyKind()
	sc.Routers[i].Conf = labtest.JSONInfoConf(t, sc.Routers[i].Kind, false)
	hosts = filepath.Join(t.TempDir(), "hosts")
	labtest.Must(t, os.WriteFile(hosts, fmt.Appendf(nil, "10.0.0.%d <script>\n", i+1), 0o644))
	sc.Controllers[0].YAML = strings.Replace(sc.Controllers[0].YAML, "names: [", fmt.Sprintf("names: [%q, ", hosts), 1)
	l = labtest.Start(t, sc)
	labtest.Must(t, l.Node(lab.Internet).ServeDownloads())
	controller := l.Node("controller")
	labtest.Sh(t, controller, fmt.Sprintf("echo %s | %s dashboard password --folder %s/dashboard", password, labtest.Program(t, "olsdn"), controller.Dir))
	labtest.Converge(t, l)
	return l, hosts
}

func TestVillage(t *testing.T) {
	t.Parallel()
	l, hosts := startVillage(t)
	t.Run("controller", func(t *testing.T) {
		t.Parallel()
		v := village{l}
		b := open(t, relay(t, l.Node("controller"), config.DefaultAPIListen))
		b.step("login", v.logIn)
		b.step("map", v.showsTheMesh)
		b.step("drain", v.drain)
		b.step("flow", v.explainsAFlow)
		b.step("gateways", v.chartsGatewayUse)
		b.step("policies", v.changePolicy)
		b.step("events", v.logsEvents)
		b.step("plan", showsAPlan)
		b.step("keyboard", v.keyboard)
		b.step("phone", v.onAPhone)
	})
	t.Run("jsoninfo", func(t *testing.T) {
		t.Parallel()
		readsPlainOLSR(t, l.Node("bakery"), hosts)
	})
}

type village struct{ *lab.Lab }

func names(selector string) string {
	return fmt.Sprintf(`'[' + %s.nodes(%q).map(n => n.data('name')).sort().join(' ') + ']'`, cy, selector)
}

func (village) logIn(b browser) {
	b.press("nav a", "Gateways")
	b.shows("#panel", "Log in to drain")
	b.press("#session", "Log in")
	b.typeIn("#login input", "not the password\r")
	b.shows("#login", "The password is wrong")
	b.typeIn("#login input", password+"\r")
	b.shows("#session", "Log out")
}

func (v village) showsTheMesh(b browser) {
	b.press("nav a", "Routers")
	b.await(names(".sdn"), "[farm school tower town-hall]")
	b.await(names(".gateway"), "[farm harbour town-hall]")
	b.await(names("[^beside]"), "[<script> church clinic farm harbour library mill school tower town-hall]")
	b.await(cy+".nodes('.controller').map(n => n.data('pick').router)", v.Node("tower").Addr.String())
	b.holds(cy + ".edges('.good').length > 0 && " + cy + ".edges('.fair, .poor').length > 0")
	b.await("document.getElementById('geographic').ariaPressed", "true")
	b.holds(fmt.Sprintf(`((school, farm) => school.x < farm.x && school.y < farm.y)(...['school', 'farm'].map(
		name => %s.nodes().filter(n => n.data('name') === name).position()))`, cy)) // north-west of it

	b.do(chromedp.MouseClickXY(b.pointAt("<script>")))
	b.shows("#picked", "<script>", "legacy router", "not announced", "ETX")
	b.holds("document.scripts.length === 1")
}

func gatewayCard(name string) string { return fmt.Sprintf("#panel [aria-label=%q]", name) }

// drain leaves the town hall as the only gateway, to which the school has a backup.
func (v village) drain(b browser) {
	b.press("nav a", "Gateways")
	for _, name := range []string{"farm", "harbour"} {
		b.press(gatewayCard(name)+" button", "Drain")
		b.shows(gatewayCard(name), "drained", "Resume")
	}
	labtest.AwaitGateway(b, v.Lab, "town-hall", "tablet")
}

func (v village) explainsAFlow(b browser) {
	b.press("nav a", "Flows")
	d, err := v.Node("laptop").Download(b.Context(), lab.InternetAddr, lab.Endless) // it ends with the lab
	labtest.Must(b, err)
	if d.SeenAs != v.Node("town-hall").UplinkAddr() {
		b.Fatalf("the download left as %v, by a drained gateway", d.SeenAs)
	}
	b.typeIn("#panel input", v.Node("laptop").Addr.String())
	b.shows("#panel", "1 flow.")
	b.press("#panel .row", "bit/s")
	b.shows("#picked", "school → church → town-hall", "school → <script> → tower → town-hall", "town-hall was the only gateway", "critical pair")
	b.holds(cy + ".edges('.path').length === 2 && " + cy + ".edges('.backup').length === 3")
	b.holds(cy + ".edges('.loaded').length >= 2")
}

func (village) chartsGatewayUse(b browser) {
	b.press("nav a", "Gateways")
	b.holds(fmt.Sprintf("/^At most [1-9]/.test(document.querySelector(%q).ariaLabel)", gatewayCard("town-hall")+" .chart"))
	b.shows(gatewayCard("harbour"), "does not report")
	b.press(gatewayCard("farm")+" button", "Resume")
	b.shows(gatewayCard("farm")+" .badge", "up")
}

func (village) changePolicy(b browser) {
	const card = `#panel [aria-label="Choice of gateway"]`
	inForce := `fetch('ui/v1/gateways').then(r => r.json()).then(list => list.policy)`
	b.press("nav a", "Policies")
	b.typeIn(card+" select", "n") // one key: after a pause, a further one would pick another policy
	b.press(card+" button", "Try")
	b.shows(card, "Nothing is changed yet")
	b.press(card+" button", "Apply")
	b.await(inForce, "nearest")
	b.press(card+" button", "Roll back")
	b.await(inForce, "least-loaded")

	const cost = `#panel [aria-label="Link cost"]`
	b.typeIn(cost+" textarea", "etx + nonsense")
	b.press(cost+" button", "Apply")
	b.shows(cost+" .error", "nonsense")
}

func (village) logsEvents(b browser) {
	b.press("nav a", "Events")
	b.shows("#panel", "school router joined", "farm gateway drained", "a wrong password")
}

func showsAPlan(b browser) {
	b.press("nav a", "Plan")
	b.shows("#panel", "With plain OLSR", "Mbit/s", "Upgrade next")
}

func (village) keyboard(b browser) {
	b.prefer("dark")
	b.press("nav a", "Routers")
	b.typeIn("#panel input", "mill\t\r")
	b.await("document.activeElement.innerText", "mill", "Position")
	b.await(names(".marked"), "[mill]")
	b.holds("window.before = {zoom: " + cy + ".zoom(), x: " + cy + ".pan().x}")
	b.typeIn("#map", kb.ArrowLeft)
	b.holds(cy + ".pan().x > before.x")
	b.typeIn("#map", "+")
	b.holds(cy + ".zoom() > before.zoom")
	b.typeIn("#map", "0")
}

func (village) onAPhone(b browser) {
	b.becomePhone()
	b.await(names(".sdn"), "school")
	for _, tab := range []string{"Flows", "Gateways", "Events", "Plan", "Policies", "Routers"} {
		b.press("nav a", tab)
		b.holds("!document.getElementById('panel').innerText.includes('Loading')")
		b.holds(`['html', '#panel'].map(s => document.querySelector(s)).every(e => e.scrollWidth <= e.clientWidth && e.clientWidth <= 360)`)
		b.screenshot("phone-" + strings.ToLower(tab))
	}
	b.prefer("light")
	b.do(chromedp.TapXY(b.pointAt("farm")))
	b.shows("#picked", "farm", "SDN gateway")
	b.press("#session", "Log out")
	b.shows("#session", "Log in")
}

func readsPlainOLSR(t *testing.T, router *lab.Node, hosts string) {
	t.Helper()
	_, err := router.Spawn("dashboard", labtest.Program(t, "olsdn"), "dashboard", "--jsoninfo", "127.0.0.1", "--names", hosts)
	labtest.Must(t, err)
	labtest.Eventually(t, labtest.Patience, func() error {
		conn, err := router.Dial("tcp", "127.0.0.1:6983")
		if err != nil {
			return err
		}
		return conn.Close()
	})
	b := open(t, relay(t, router, "127.0.0.1:6983"))
	b.step("plain-map", func(b browser) {
		b.shows("#summary", "10 routers", "3 gateways", "read from 127.0.0.1:9090")
		b.await(names("[^beside]"), "<script>")
		b.await(`[...document.querySelectorAll('nav a')].map(a => a.innerText)`, "Routers,Events,Plan")
		b.holds("document.getElementById('session').hidden && document.getElementById('geographic').hidden")
	})
	b.step("plain-plan", showsAPlan)
}
