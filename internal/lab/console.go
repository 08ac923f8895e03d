package lab

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"
)

// ConsoleHelp lists the commands of Console.
const ConsoleHelp = `Commands:
  nodes                  list the nodes
  wait                   wait until every router has a route to everything
  run NODE COMMAND...    run a shell command inside a node
  ping NODE NODE         send one ping
  trace ROUTER NODE      follow the kernels' routes
  log NODE               print the daemon's output
  cut A B, restore A B   silence a link, or bring it back
  loss A B SHARE         lose a share of the frames from A to B, such as 0.3
  rate A B RATE          limit a link, such as 5Mbit
  start, stop, kill NODE start the daemon, or end it with SIGTERM or SIGKILL
  swap ROUTER KIND       run another kind of daemon
  sleep DURATION         pause, such as 5s
  help, quit
`

// consolePatience covers olsrd's default timers on a large mesh.
const consolePatience = 3 * time.Minute

type console struct {
	lab *Lab
	ctx context.Context
	out io.Writer
}

// consoleCommand takes a number of words, of which the first few name nodes.
type consoleCommand struct {
	words, nodes int
	run          func(c console, n []*Node, words []string) error
}

const restOfLine = -1

var consoleCommands = map[string]consoleCommand{
	"help":    {0, 0, func(c console, _ []*Node, _ []string) error { return c.print(ConsoleHelp, nil) }},
	"nodes":   {0, 0, func(c console, _ []*Node, _ []string) error { return c.listNodes() }},
	"wait":    {0, 0, func(c console, _ []*Node, _ []string) error { return c.wait() }},
	"run":     {restOfLine, 1, func(c console, n []*Node, w []string) error { return c.shell(n[0], w[1]) }},
	"ping":    {2, 2, func(c console, n []*Node, _ []string) error { return c.print("answered\n", n[0].Reach(n[1].Addr)) }},
	"trace":   {2, 2, func(c console, n []*Node, _ []string) error { return c.trace(n[0], n[1]) }},
	"log":     {1, 1, func(c console, n []*Node, _ []string) error { return c.print(n[0].Log(), nil) }},
	"cut":     {2, 0, func(c console, _ []*Node, w []string) error { return c.lab.Cut(w[0], w[1]) }},
	"restore": {2, 0, func(c console, _ []*Node, w []string) error { return c.lab.Restore(w[0], w[1]) }},
	"loss":    {3, 0, func(c console, _ []*Node, w []string) error { return c.loss(w[0], w[1], w[2]) }},
	"rate":    {3, 0, func(c console, _ []*Node, w []string) error { return c.rate(w[0], w[1], w[2]) }},
	"start":   {1, 1, func(_ console, n []*Node, _ []string) error { return n[0].Start() }},
	"stop":    {1, 1, func(_ console, n []*Node, _ []string) error { return n[0].Stop() }},
	"kill":    {1, 1, func(_ console, n []*Node, _ []string) error { n[0].Kill(); return nil }},
	"swap":    {2, 1, func(_ console, n []*Node, w []string) error { return n[0].Swap(Kind(w[1])) }},
	"sleep":   {1, 0, func(c console, _ []*Node, w []string) error { return c.sleep(w[0]) }},
}

// Console runs the commands of ConsoleHelp until quit, the end of the input or
// of the context. Input that is not a terminal is a script, which its first
// error ends. With no input at all, the lab stays until the context ends.
func (l *Lab) Console(ctx context.Context, in *os.File, out io.Writer) error {
	defer l.progress("cleaning up")
	c := console{l, ctx, out}
	_, notTerminal := unix.IoctlGetTermios(int(in.Fd()), unix.TCGETS)
	interactive := notTerminal == nil
	if err := c.listNodes(); err != nil {
		return err
	}
	l.progress(`running, with configs and logs in %s. Type "help"; Ctrl-C ends it`, l.Dir)
	lines := readLines(ctx, in)
	for number := 1; ; number++ {
		if interactive {
			fmt.Fprint(out, "lab> ")
		}
		var line string
		var more bool
		select {
		case <-ctx.Done():
		case line, more = <-lines:
		}
		if !more && number == 1 && !interactive {
			<-ctx.Done()
		}
		if !more || line == "quit" {
			return nil
		}
		switch err := c.execute(line); {
		case err == nil, errors.Is(err, context.Canceled):
		case interactive:
			fmt.Fprintln(out, err)
		default:
			return fmt.Errorf("line %d: %s: %w", number, line, err)
		}
	}
}

func readLines(ctx context.Context, in io.Reader) <-chan string {
	lines := make(chan string)
	go func() {
		defer close(lines)
		for scanner := bufio.NewScanner(in); scanner.Scan(); {
			select {
			case lines <- strings.TrimSpace(strings.TrimPrefix(scanner.Text(), "\ufeff")):
			case <-ctx.Done():
				return
			}
		}
	}()
	return lines
}

func (c console) execute(line string) error {
	words := strings.Fields(line)
	if len(words) == 0 || line[0] == '#' {
		return nil
	}
	name, words := words[0], words[1:]
	command, known := consoleCommands[name]
	switch {
	case !known:
		return fmt.Errorf(`there is no command %q: try "help"`, name)
	case command.words == restOfLine && len(words) > 1:
		_, script, _ := strings.Cut(line[len(name):], words[0])
		words = []string{words[0], script}
	case len(words) != command.words:
		return fmt.Errorf(`wrong number of words for %s: try "help"`, name)
	}
	var nodes []*Node
	for _, word := range words[:command.nodes] {
		if c.lab.byName[word] == nil {
			return fmt.Errorf("there is no node %q", word)
		}
		nodes = append(nodes, c.lab.byName[word])
	}
	return command.run(c, nodes, words)
}

func (c console) print(text string, err error) error {
	if err == nil {
		_, err = io.WriteString(c.out, text)
	}
	return err
}

func (c console) listNodes() error {
	table := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NODE\tKIND\tADDRESS\tDAEMON\tFROM ANOTHER TERMINAL")
	for _, n := range c.lab.nodes {
		kind, state := cmp.Or(n.Router.Kind, "host"), "-"
		if n.Controller != nil {
			kind = "controller"
		}
		if daemon := n.Daemon(); daemon.Running() {
			state = fmt.Sprint("pid ", daemon.Pid)
		} else if daemon != nil {
			state = "ended"
		}
		fmt.Fprintf(table, "%s\t%s\t%v\t%s\t%s\n", n.Name, kind, n.Addr, state, n.nsenter())
	}
	return table.Flush()
}

func (n *Node) nsenter() string {
	command := fmt.Sprintf("nsenter -t %d -n -m -u", n.ns.keeperID)
	// The first user namespace maps every id to itself.
	if ids, err := os.ReadFile("/proc/self/uid_map"); err == nil && !slices.Contains(strings.Fields(string(ids)), "4294967295") {
		command += " -U --preserve-credentials"
	}
	return command
}

func (c console) wait() error {
	start := time.Now()
	err := c.lab.WaitConverged(c.ctx, consolePatience)
	return c.print(fmt.Sprintf("converged after %.1f s\n", time.Since(start).Seconds()), err)
}

func (c console) shell(n *Node, script string) error {
	cmd := exec.CommandContext(c.ctx, "sh", "-c", script)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = c.out, c.out, time.Second
	if err := n.StartCommand(cmd); err != nil {
		return err
	}
	err := cmd.Wait()
	return cmp.Or(c.ctx.Err(), err)
}

func (c console) trace(from, to *Node) error {
	path, err := from.Trace(to.Addr)
	return c.print(strings.Join(path, " ")+"\n", err)
}

func (c console) loss(from, to, text string) error {
	share, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return fmt.Errorf("%q is not a share such as 0.3", text)
	}
	return c.lab.SetLoss(from, to, share)
}

func (c console) rate(a, b, text string) error {
	var rate Rate
	if err := rate.UnmarshalText([]byte(text)); err != nil {
		return err
	}
	return c.lab.SetRate(a, b, rate)
}

func (c console) sleep(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil {
		return err
	}
	return Sleep(c.ctx, d)
}
