//! Function items. The model knows their name and type; only the evaluator knows how to run them.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::QName;
use super::types::Signature;

#[derive(Clone)]
pub struct Function(Arc<Parts>);

struct Parts {
    name: Option<QName>,
    signature: Arc<Signature>,
    body: Box<dyn Any + Send + Sync>,
}

impl Drop for Parts {
    fn drop(&mut self) {
        // Closures can capture one another deeper than the stack.
        super::with_stack(|| self.body = Box::new(()));
    }
}

impl Function {
    pub fn new(name: Option<QName>, signature: Arc<Signature>, body: impl Any + Send + Sync) -> Self {
        Self(Arc::new(Parts { name, signature, body: Box::new(body) }))
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn name(&self) -> Option<&QName> {
        self.0.name.as_ref()
    }

    pub fn signature(&self) -> &Arc<Signature> {
        &self.0.signature
    }

    pub fn arity(&self) -> usize {
        self.0.signature.parameters.len()
    }

    pub fn body<T: Any>(&self) -> Option<&T> {
        self.0.body.downcast_ref()
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => write!(f, "{name}#{}", self.arity()),
            None => write!(f, "(anonymous-function)#{}", self.arity()),
        }
    }
}
