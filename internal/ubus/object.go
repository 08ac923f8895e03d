package ubus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"
)

// The wait before another try at ubusd doubles from the first to the second.
const (
	minRetry = 100 * time.Millisecond
	maxRetry = 10 * time.Second
)

// Object is a named set of methods on the bus.
type Object struct {
	Name    string
	Methods []Method
}

// Method is a call that an Object answers.
type Method struct {
	Name string
	// Params names the arguments, for `ubus -v list`.
	Params []string
	// Call handles one call at a time. The caller gets the Status that the
	// error wraps, or else UnknownError.
	Call func(ctx context.Context, args Strings) (Strings, error)
}

// Serve keeps the object on the bus until ctx ends, whenever ubusd comes and
// goes. Where there is no ubusd it is silent.
func (o Object) Serve(ctx context.Context, socket string, log *slog.Logger) {
	retry, warned := minRetry, false
	for {
		if c, err := dial(ctx, socket); err == nil {
			if err = o.register(c); err == nil {
				log.Info("ubus object added", "object", o.Name)
				retry, warned = minRetry, false
				err = o.answerCalls(ctx, c)
			}
			c.close()
			if !warned && ctx.Err() == nil {
				log.Warn("ubus object is unavailable; trying again", "object", o.Name, "error", err)
				warned = true
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry):
			retry = min(2*retry, maxRetry)
		}
	}
}

func (o Object) register(c *conn) error {
	var signature []byte
	for _, method := range o.Methods {
		var params []byte
		for _, name := range method.Params {
			params = appendField(params, typeInt32, name, encodeInt(typeString))
		}
		signature = appendField(signature, typeTable, method.Name, params)
	}
	_, err := c.request(msgAddObject, attributes{attrPath: encodeString(o.Name), attrSignature: signature})
	if errors.Is(err, InvalidArgument) {
		return fmt.Errorf("ubusd refused it, as it does when another process has the name: %w", err)
	}
	return err
}

func (o Object) answerCalls(ctx context.Context, c *conn) error {
	for {
		call, err := c.receive(time.Time{})
		if err != nil {
			return fmt.Errorf("lost ubusd: %w", err)
		}
		if call.kind != msgInvoke {
			continue
		}
		for _, reply := range o.answer(ctx, call) {
			if err := c.send(reply); err != nil {
				return fmt.Errorf("lost ubusd: %w", err)
			}
		}
	}
}

// answer returns the data, if the call succeeds, and then the status.
func (o Object) answer(ctx context.Context, call message) []message {
	reply := func(kind uint8, attrs attributes) message {
		attrs[attrObject] = call.attrs[attrObject]
		return message{kind: kind, seq: call.seq, peer: call.peer, attrs: attrs}
	}
	result, err := o.invoke(ctx, call)
	if err != nil {
		status := UnknownError
		errors.As(err, &status)
		return []message{reply(msgStatus, attributes{attrStatus: encodeInt(uint32(status))})}
	}
	return []message{
		reply(msgData, attributes{attrData: result.encode()}),
		reply(msgStatus, attributes{attrStatus: encodeInt(uint32(statusOK))}),
	}
}

func (o Object) invoke(ctx context.Context, call message) (Strings, error) {
	name := decodeString(call.attrs[attrMethod])
	i := slices.IndexFunc(o.Methods, func(m Method) bool { return m.Name == name })
	if i < 0 {
		return nil, MethodNotFound
	}
	args, err := decodeStrings(call.attrs[attrData])
	if err != nil {
		return nil, InvalidArgument
	}
	return o.Methods[i].Call(ctx, args)
}
