package manual

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

var (
	prompt = regexp.MustCompile(`(?m)^(\w+)# `)
	// A reader repeats these until the mesh has caught up. The other commands must work at once.
	looks = regexp.MustCompile(`^olsdnd? (status|routes|gateways|doctor|trace)\b`)
	token = regexp.MustCompile(`olsdn1-\S+`)
)

// reader follows the guide, in a mesh whose routers have an /etc and a /var/lib of their own.
type reader struct {
	t     *testing.T
	lab   *lab.Lab
	token string
}

func newReader(t *testing.T) *reader {
	sc := lab.Scenario{
		Routers: lab.Routers(lab.OLSR, "school church hall mill"), Links: lab.Links("school-church-hall church-mill"),
		Clients: []lab.Client{{Name: "laptop", Router: "school"}}, Fast: true,
	}
	olsrd, err := lab.FindProgram("olsrd")
	if err != nil {
		t.Log("olsdnd stands in for olsrd: set OLSRD to follow the guide beside the real one")
		olsrd = labtest.Program(t, "olsdnd")
	}
	for i := range sc.Routers {
		sc.Routers[i].Manual, sc.Routers[i].OVS = true, i != 1
	}
	sc.Routers[2].Uplink, sc.Routers[3].Uplink = &lab.Uplink{}, &lab.Uplink{}
	r := &reader{t: t, lab: labtest.Start(t, sc)}
	for _, n := range r.lab.Routers() {
		labtest.Must(t, n.WriteConfig())
		// The programs are built already, so apt has nothing to do. `make test-packages` has the real apt and systemd.
		labtest.Sh(t, n, fmt.Sprintf(`cd %q
			mkdir -p bin units lib etc/olsrd
			ln -s %q bin/olsdn; ln -s %q bin/olsdnd; ln -s %q bin/olsrd; ln -s /bin/true bin/apt
			cp %[5]q/tests/manual/testdata/systemctl bin/
			cp %[5]q/configs/*.service units/
			echo 'ExecStart=olsrd -f /etc/olsrd/olsrd.conf -nofork' > units/olsrd.service
			cp olsrd.conf etc/olsrd/
			cp /etc/passwd /etc/group etc/
			mount -n --bind lib /var/lib
			mount -n --bind etc /etc`,
			n.Dir, labtest.Program(t, "olsdn"), labtest.Program(t, "olsdnd"), olsrd, labtest.Root(t)))
		r.run(n.Name, "systemctl enable --now olsrd", "")
	}
	return r
}

// run types a command, and looks in its answer for each line that the guide shows. There, … stands for anything.
func (r *reader) run(host, command, shown string) {
	n := r.lab.Node(host)
	try := func() error {
		output, err := n.Sh(fmt.Sprintf("export HOME=%q; export PATH=$HOME/bin:$PATH UNITS=$HOME/units; cd\n%s",
			n.Dir, token.ReplaceAllString(command, r.token)))
		if made := token.FindString(output); made != "" {
			r.token = made
		}
		for line := range strings.Lines(shown) {
			pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.Join(strings.Fields(line), " ")), "…", ".*")
			if err == nil && !regexp.MustCompile(strings.ReplaceAll(pattern, " ", `\s+`)).MatchString(output) {
				err = fmt.Errorf("%s# %s\n%swithout %q", host, command, output, line)
			}
		}
		if err == nil {
			r.t.Logf("%s# %s\n%s", host, command, output)
		}
		return err
	}
	if looks.MatchString(command) {
		labtest.Eventually(r.t, labtest.Patience, try)
	} else {
		labtest.Must(r.t, try())
	}
}

func (r *reader) follow(section string) {
	for _, block := range blocks(section, "console") {
		entries := prompt.Split(block, -1)[1:]
		for i, host := range prompt.FindAllStringSubmatch(block, -1) {
			command, shown, _ := strings.Cut(entries[i], "\n")
			if strings.HasSuffix(command, "<<EOF") {
				command, shown = entries[i], ""
			}
			r.run(host[1], command, shown)
		}
	}
}

// await waits until the laptop's connections have left by so many gateways.
func (r *reader) await(gateways int) {
	exits := map[string]bool{}
	labtest.Eventually(r.t, labtest.Patience, func() error {
		d, err := r.lab.Node("laptop").Download(r.t.Context(), lab.InternetAddr, 1000)
		if err != nil {
			return err
		}
		if exits[d.SeenAs.String()] = true; len(exits) < gateways {
			return fmt.Errorf("connections left only by %v", exits)
		}
		return d.Wait(labtest.Patience)
	})
}

func TestTheGuideLeadsToSDNAndBack(t *testing.T) {
	t.Parallel()
	r := newReader(t)
	labtest.Must(t, r.lab.Node(lab.Internet).ServeDownloads())
	r.await(1)
	there, back, found := strings.Cut(read(t, filepath.Join(labtest.Root(t), "docs", "guide.md")), "\n## The way back")
	if !found {
		t.Fatal("the guide has no way back")
	}
	r.follow(there)
	r.await(2)
	r.follow(back)
	r.await(1)
	for _, n := range r.lab.Routers() {
		if links := labtest.Sh(t, n, "ip -o link"); strings.Contains(links, "sdn") {
			t.Errorf("%s still has SDN's devices:\n%s", n.Name, links)
		}
		if kept, err := os.ReadFile(filepath.Join(n.Dir, "etc/olsrd/olsrd.conf")); err != nil || string(kept) != read(t, filepath.Join(n.Dir, "olsrd.conf")) {
			t.Errorf("%s's olsrd.conf has changed: %v", n.Name, err)
		}
	}
}
