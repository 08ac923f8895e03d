package agent

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

const (
	flowFileVersion = 1
	// maxFlowFileAge covers a restart. After a longer stop, what still runs has taken OLSR's gateway.
	maxFlowFileAge = 2 * time.Minute
)

// flowFile carries the flows' gateways over a stop, which leaves no switch to read them from.
type flowFile struct {
	Version int        `json:"version"`
	Written time.Time  `json:"written"`
	Paths   []api.Path `json:"paths"`
	Flows   []api.Flow `json:"flows"`
}

// LeaveSwitchIf has Run ask, as its context ends, whether another agent is
// about to run. If so the switch goes on forwarding, for that one to adopt.
// Call it before Run.
func (a *Agent) LeaveSwitchIf(followed func() bool) { a.followed = followed }

// CanAdopt reports whether an agent with these settings can use the switch of one with the old.
func (c Config) CanAdopt(old Config) bool {
	return c.Bridge == old.Bridge && c.Datapath == old.Datapath && c.External == old.External
}

func (a *Agent) saveFlows() {
	if err := writeFlows(a.cfg.FlowFile, a.session.State(), time.Now()); err != nil {
		a.log.Warn("cannot save the flows' gateways", "error", err)
	}
}

func (a *Agent) recallFlows() {
	state, err := takeFlows(a.cfg.FlowFile, time.Now())
	if err != nil {
		a.log.Warn("cannot use the flows' saved gateways", "file", a.cfg.FlowFile, "reason", err)
	} else if len(state.Flows) > 0 {
		a.log.Info("flows keep their saved gateways", "flows", len(state.Flows))
		a.session.Restore(state)
	}
}

// writeFlows keeps the Internet flows that enter the mesh here, and their paths. With none it writes nothing.
func writeFlows(path string, state api.State, now time.Time) error {
	file, used := flowFile{Version: flowFileVersion, Written: now}, map[api.PathID]bool{}
	for _, f := range state.Flows {
		if !f.Reply && !f.InMesh() {
			file.Flows, used[f.Path] = append(file.Flows, f), true
		}
	}
	if path == "" || len(file.Flows) == 0 {
		return nil
	}
	file.Paths = slices.DeleteFunc(slices.Clone(state.Paths), func(p api.Path) bool { return !used[p.ID] })
	data, err := json.Marshal(file)
	if err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o600)
}

// takeFlows removes the file, which holds for one start only.
func takeFlows(path string, now time.Time) (api.State, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return api.State{}, nil
	}
	var file flowFile
	if err == nil {
		err = errors.Join(os.Remove(path), json.Unmarshal(data, &file))
	}
	if err == nil && file.Version != flowFileVersion {
		err = fmt.Errorf("its version is %d, not %d", file.Version, flowFileVersion)
	}
	if err != nil || now.Sub(file.Written).Abs() > maxFlowFileAge {
		return api.State{}, err
	}
	return api.State{Paths: file.Paths, Flows: file.Flows}, nil
}
