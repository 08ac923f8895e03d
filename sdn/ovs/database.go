package ovs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/digitalocean/go-openvswitch/ovsdb"
)

// root names both the database and the table with its one top row.
const root = "Open_vSwitch"

// ErrNoDatabase says that ovsdb-server takes no connection.
var ErrNoDatabase = errors.New("reaching ovsdb-server")

// operation is a step of a transaction (RFC 7047 section 5.2).
type operation struct {
	Op        string   `json:"op"`
	Table     string   `json:"table"`
	Where     []clause `json:"where,omitzero"`
	Columns   []string `json:"columns,omitzero"`
	Row       any      `json:"row,omitzero"`
	Mutations []clause `json:"mutations,omitzero"`
	Name      string   `json:"uuid-name,omitzero"`
}

// clause is a condition or a mutation: a column, a verb and a value.
type clause [3]any

func (o operation) MarshalJSON() ([]byte, error) {
	type plain operation
	return json.Marshal(plain(o))
}

var everyRow = []clause{}

func named(name string) []clause { return []clause{{"name", "==", name}} }

// inserted refers to a row that the same transaction inserts.
func inserted(name string) [2]string { return [2]string{"named-uuid", name} }

// pairs is a column that maps strings to strings.
type pairs map[string]string

func (p pairs) MarshalJSON() ([]byte, error) {
	list := make([][2]string, 0, len(p))
	for k, v := range p {
		list = append(list, [2]string{k, v})
	}
	return json.Marshal([]any{"map", list})
}

// lookup reads one key of a column of pairs.
func lookup(column any, key string) string {
	for _, entry := range members(column, "map") {
		if pair, _ := entry.([]any); len(pair) == 2 && pair[0] == key {
			value, _ := pair[1].(string)
			return value
		}
	}
	return ""
}

// members returns the members of a "set" or "map". A set of one is written bare.
func members(column any, kind string) []any {
	if tagged, _ := column.([]any); len(tagged) == 2 && tagged[0] == kind {
		list, _ := tagged[1].([]any)
		return list
	}
	return []any{column}
}

// text and number read a column, and give zero for an empty one.
func text(column any) string { s, _ := column.(string); return s }
func number(column any) int  { n, _ := column.(float64); return int(n) }

// database is a connection to ovsdb-server that lasts for one job.
type database struct {
	ctx    context.Context
	client *ovsdb.Client
	pid    int32
}

// databaseTimeout is how long ovsdb-server may leave a request unanswered while
// it is stopped or asleep. The agent's rules wait for that long.
const databaseTimeout = 300 * time.Millisecond

// transact gives up on a server that neither answers nor works. Like the switch's
// watchdog, it counts looks.
func (db database) transact(ops ...ovsdb.TransactOp) ([]ovsdb.Row, error) {
	ctx, cancel := context.WithCancelCause(db.ctx)
	defer cancel(nil)
	go func() {
		for asleep := 0; asleep < looks; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(databaseTimeout / looks):
			}
			if asleep++; db.pid == 0 || runnable(db.pid) {
				asleep = 0
			}
		}
		cancel(errors.New("it is frozen"))
	}()
	rows, err := db.client.Transact(ctx, root, ops)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return rows, err
}

func (b Bridge) dialDatabase(ctx context.Context) (net.Conn, error) {
	conn, err := b.dial(ctx, "db.sock")
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoDatabase, err)
	}
	return conn, nil
}

func (b Bridge) withDatabase(ctx context.Context, job func(database) error) error {
	conn, err := b.dialDatabase(ctx)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	client, err := ovsdb.New(closing{conn})
	if err != nil {
		conn.Close()
		return err
	}
	defer client.Close()
	return job(database{ctx, client, peer(conn)})
}

// closing reports each failed read as a closed connection. The client tries
// again after any other error, in a loop that never ends.
type closing struct{ net.Conn }

func (c closing) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if err != nil {
		err = &net.OpError{Op: "read", Net: "unix", Err: net.ErrClosed}
	}
	return n, err
}

func (db database) rows(table string, where []clause, columns ...string) ([]ovsdb.Row, error) {
	rows, err := db.transact(operation{Op: "select", Table: table, Where: where, Columns: columns})
	if err != nil {
		return nil, fmt.Errorf("asking ovsdb-server: %w", err)
	}
	return rows, nil
}

// change runs a transaction, and returns the number that ovs-vswitchd will put
// in cur_cfg once it has acted on it.
func (db database) change(ops ...ovsdb.TransactOp) (int, error) {
	ops = append(ops,
		operation{Op: "mutate", Table: root, Where: everyRow, Mutations: []clause{{"next_cfg", "+=", 1}}},
		operation{Op: "select", Table: root, Where: everyRow, Columns: []string{"next_cfg"}})
	rows, err := db.transact(ops...)
	if err != nil {
		return 0, fmt.Errorf("changing ovsdb-server's tables: %w", err)
	}
	// The client hides a step's error, but no step runs after one that failed.
	if len(rows) == 0 {
		return 0, errors.New("ovsdb-server refused the change, or its database has not been initialised")
	}
	return number(rows[0]["next_cfg"]), nil
}

// settleInterval is how often we ask whether ovs-vswitchd has acted on a
// change. The client cannot subscribe.
const settleInterval = 10 * time.Millisecond

// settle waits until ovs-vswitchd has acted on a change.
func (db database) settle(serial int) error {
	for {
		rows, err := db.rows(root, everyRow, "cur_cfg", "next_cfg")
		if err != nil && db.ctx.Err() == nil {
			return err // this connection is of no more use
		}
		if len(rows) > 0 {
			if number(rows[0]["next_cfg"]) < serial {
				return errors.New("ovsdb-server refused the change; is one of the devices a port of another bridge?")
			}
			if number(rows[0]["cur_cfg"]) >= serial {
				return nil
			}
		}
		select {
		case <-db.ctx.Done():
			return fmt.Errorf("waiting for ovs-vswitchd: %w", context.Cause(db.ctx))
		case <-time.After(settleInterval):
		}
	}
}
