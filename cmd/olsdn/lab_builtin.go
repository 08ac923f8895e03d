package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/olsdn/olsdn/configs"
	"github.com/olsdn/olsdn/internal/daemon"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/sdn/agent"
)

// runDaemonIfAsked lets the lab run where only olsdn is installed: it then
// starts this program under the name olsdnd.
func runDaemonIfAsked() {
	agent.RunGuardIfAsked()
	if filepath.Base(os.Args[0]) == "olsdnd" {
		os.Exit(daemon.Main(os.Args))
	}
}

func builtInScenarios() (names []string) {
	files, _ := fs.Glob(configs.Lab, "lab/*.yaml") // the pattern is sound
	for _, file := range files {
		names = append(names, strings.TrimSuffix(path.Base(file), ".yaml"))
	}
	return names
}

// loadScenario takes a file, or else the name of a scenario that is built in.
func loadScenario(name string) (lab.Scenario, error) {
	if info, err := os.Stat(name); err != nil || info.IsDir() {
		if text, err := configs.Lab.ReadFile("lab/" + name + ".yaml"); err == nil {
			return lab.Parse(name, text)
		}
	}
	scenario, err := lab.Load(name)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; these scenarios are built in: %s", err, strings.Join(builtInScenarios(), ", "))
	}
	return scenario, err
}
