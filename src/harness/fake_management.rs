//! As much of ESA's Management API as an enrolment needs.

use async_trait::async_trait;

use super::fake_backends::World;
use crate::esa::{Error, Management, Record, Result};
use crate::person::EsaName;
use crate::support::lock;

#[async_trait]
impl Management for World {
    async fn provision_app(&self, _: EsaName<'_>, _: Option<&str>) -> Result<String> {
        lock(&self.0).apps_made += 1;
        Ok("https://esa.invalid/app".into())
    }

    async fn remove_app(&self, _: EsaName<'_>, _: Option<&str>) -> Result<bool> {
        Ok(true)
    }

    async fn profile(&self, _: EsaName<'_>) -> Result<Record> {
        Err(Error::WrongCredentials)
    }

    async fn unlock(&self, _: EsaName<'_>) -> Result<()> {
        Err(Error::WrongCredentials)
    }

    async fn deprovision(&self, _: EsaName<'_>) -> Result<()> {
        Err(Error::WrongCredentials)
    }

    async fn confirm_profiles(&self, _: Option<&str>) -> Result<()> {
        Err(Error::WrongCredentials)
    }

    async fn create_user(&self, _: EsaName<'_>, _: Option<&str>) -> Result<()> {
        Err(Error::WrongCredentials)
    }

    async fn provision_sms(&self, _: EsaName<'_>) -> Result<()> {
        Err(Error::WrongCredentials)
    }

    async fn realms(&self) -> Result<Vec<Record>> {
        Err(Error::WrongCredentials)
    }

    async fn users(&self, _: Option<&str>) -> Result<Vec<Record>> {
        Err(Error::WrongCredentials)
    }
}
